"""The files that `install` copies to GNU Radio, whose Python cannot import fadeforge."""
