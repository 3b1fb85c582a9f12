"""Each board that has a top module of ours."""
