"""What `trial` runs: commands in, a zero byte out for each one survived. It must start fast."""

import os
import sys


def main() -> None:
    from dss_python_backend import lib

    context = lib.ctx_New()
    for switch in ("ChangeDir", "DOScmd", "Editor", "Forms"):
        getattr(lib, f"ctx_DSS_Set_Allow{switch}")(context, False)
    for command in sys.stdin.buffer.read().split(b"\n"):
        lib.ctx_Text_Set_Command(context, command)
        if lib.ctx_Error_Get_Number(context):
            break
        os.write(sys.stdout.fileno(), b"\0")
    else:
        lib.ctx_Solution_SolveSnap(context)
    lib.ctx_Dispose(context)  # damage to its memory tends to show only now


if __name__ == "__main__":
    main()
