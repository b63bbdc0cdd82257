"""An audio codec between two sound-card modems: real audio on its pins, and I/Q in the core."""
