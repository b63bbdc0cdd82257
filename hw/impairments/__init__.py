"""The radios' own imperfections, before and after the datapath. The model is `golden.impair`."""
