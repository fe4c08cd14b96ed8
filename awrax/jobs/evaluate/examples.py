"""The example of `evaluate`."""

from awrax.synthetic.catchments import TRUE_PARAMETERS, gauged_files
from awrax.synthetic.example import Example

_EVALUATE = f"""
[evaluation]
validation = "validation.txt"

[evaluation.runs]
Published = {{}}
Known = {{ {", ".join(f"{name} = {value}" for name, value in TRUE_PARAMETERS.items())} }}
"""
EXAMPLES = {
    "evaluate": Example(
        "evaluate", "Two parameter sets, side by side", lambda: gauged_files(_EVALUATE)
    )
}
