import subprocess
import sys

SCRIPT = """
import sys
import app.operations.plans.solving
from app.engines.solver.trivial import solve_trivial
solve_trivial(None, print)
print("scipy" in sys.modules)
"""


def test_the_test_of_a_solver_does_not_load_scipy_into_its_process():
    ran = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True)
    assert ran.stdout.strip() == "False"
