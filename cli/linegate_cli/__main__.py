"""``python -m linegate_cli``."""

from .main import main

main()
