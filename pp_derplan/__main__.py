"""``python -m pp_derplan`` is ``pp-derplan``, for when the scripts folder is not on the path."""

from pp_derplan.cli import main

if __name__ == "__main__":
    main()
