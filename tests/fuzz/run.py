"""Coverage-guided fuzzing: `make fuzz`. For any input, a refusal is the only way out.

python tests/fuzz/run.py TARGET CORPUS [libFuzzer's options]
"""

import importlib
import sys
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "support"))

if __name__ == "__main__":
    # The mathematics and the kernels read nothing from outside, and would only slow the search.
    quiet = ["winnow_qkd.theory", "winnow_qkd.kernels", "winnow_qkd.protocol.check"]
    with atheris.instrument_imports(include=["winnow_qkd"], exclude=quiet):
        target = importlib.import_module(f"fuzz_{sys.argv.pop(1)}")
        (corpus := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
        for number, data in enumerate(target.seeds()):
            (corpus / f"seed-{number}").write_bytes(data)
            target.one_input(data)
    atheris.Setup(sys.argv, target.one_input)
    atheris.Fuzz()
