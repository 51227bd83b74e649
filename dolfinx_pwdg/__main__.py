"""``python -m dolfinx_pwdg``: the main jobs, without writing Python."""

from dolfinx_pwdg.command_line.main import main

if __name__ == "__main__":
    main()
