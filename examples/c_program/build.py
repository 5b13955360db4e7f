"""Compile main.c against the Python that runs this, on Linux or macOS. It must come with its library."""

import json
import shlex
import subprocess
import sys
import sysconfig

import fracsir_fast as fs

setting = sysconfig.get_config_var
command = [*shlex.split(setting("CC")), "main.c", "-o", "outbreak", "-Wall"]
command += [f"-DPYTHON_PROGRAM={json.dumps(sys.executable)}"]
command += [f"-I{fs.get_include()}", f"-I{sysconfig.get_path('include')}"]
command += [f"-L{setting('LIBDIR')}", f"-L{setting('LIBPL')}", f"-Wl,-rpath,{setting('LIBDIR')}"]
command += [f"-lpython{setting('LDVERSION')}", *shlex.split(f"{setting('LIBS')} {setting('SYSLIBS')}")]
if sys.platform == "linux":
    command.append("-rdynamic")  # so that extension modules find Python in the program, if it is linked into it
print(shlex.join(command))
subprocess.run(command, check=True)
