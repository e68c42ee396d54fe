"""A real Slurm of one node, whose GPUs are only numbers.

It has namespaces of its own: its only network is a loopback, and it ends with its script.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support.runs import LOCAL

_PRIVATE = ["unshare", "--net", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc"]
_CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
AuthType=auth/none
CredType=cred/none
SlurmUser=root
StateSaveLocation={state}
SlurmdSpoolDir={state}
SlurmctldPidFile={state}/controller.pid
SlurmdPidFile={state}/node.pid
SlurmctldLogFile={state}/controller.log
SlurmdLogFile={state}/node.log
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0
MpiDefault=pmi2
GresTypes=gpu
NodeName=localhost NodeAddr=127.0.0.1 CPUs=16 Gres=gpu:2
PartitionName=all Nodes=localhost Default=YES State=UP
"""
_START = """
"$PYTHON" -c 'import fcntl, socket, struct
socket.sethostname("localhost")
fcntl.ioctl(socket.socket(), 0x8914, struct.pack("16sH22x", b"lo", 1))  # SIOCSIFFLAGS: up
# SIOCSIFADDR: getaddrinfo gives Slurm no IPv4 address while 127.0.0.1 is the only one.
alias = struct.pack("16sH2x4s16x", b"lo:1", socket.AF_INET, socket.inet_aton("127.0.0.2"))
fcntl.ioctl(socket.socket(), 0x8916, alias)'
slurmctld && slurmd || exit 1
timeout 30 sh -c 'until sinfo -h -o %t | grep -q idle; do sleep 0.2; done' || exit 1
"""
# Stands in for the command, on the CPU, and notes what Slurm has given each task.
_RHO = """#!/bin/bash
echo "$SLURM_CPUS_PER_TASK $CUDA_VISIBLE_DEVICES" >> tasks
exec "$PYTHON" -m rhogpu.cli "${@/cuda/cpu}"
"""


def under_slurm(folder, script):
    """Runs a shell script in `folder`, and returns what it prints."""
    if not shutil.which("slurmctld") or os.geteuid() or subprocess.call([*_PRIVATE, "true"]):
        pytest.skip("needs Slurm (slurm-wlm), and root for its namespaces")
    (state := Path(folder) / "slurm").mkdir()
    (state / "slurm.conf").write_text(_CONFIGURATION.format(state=state))
    (state / "gres.conf").write_text("Name=gpu File=/dev/null\nName=gpu File=/dev/zero\n")
    (state / "rho").write_text(_RHO)
    (state / "rho").chmod(0o755)
    variables = os.environ | LOCAL | {"SLURM_CONF": f"{state}/slurm.conf", "PYTHON": sys.executable}
    variables |= {"PATH": f"{state}:{os.environ['PATH']}", "OMP_NUM_THREADS": "1"}
    command = [*_PRIVATE, "bash", "-c", _START + script]
    return subprocess.run(
        command, cwd=folder, env=variables, stdout=subprocess.PIPE, text=True, timeout=240
    ).stdout
