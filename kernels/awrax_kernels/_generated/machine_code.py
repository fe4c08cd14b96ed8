"""Compile LLVM's text for this processor, and load the result."""

from functools import cache
from typing import Any

import llvmlite
from llvmlite import binding as llvm


@cache
def target() -> str:
    """All that decides which machine code is made."""
    host = llvm.get_process_triple(), llvm.get_host_cpu_name(), _features()
    return " ".join([llvmlite.__version__, *host])


def compiled(text: str) -> bytes:
    """An object file."""
    machine, module = _machine(), llvm.parse_assembly(text, llvm.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
    builder.getModulePassManager().run(module, builder)
    return bytes(machine.emit_object(module))


def loaded(code: bytes, function: str) -> tuple[int, Any]:
    """A function's address, and what must be kept for as long as it is used."""
    # This memory manager keeps the constants near the code, which reaches them by 32-bit offsets.
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine(), use_lmm=True)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine.get_function_address(function), engine


def _features() -> str:
    return str(llvm.get_host_cpu_features().flatten())


def _machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        llvm.get_host_cpu_name(), _features(), opt=3, reloc="pic", codemodel="small", jit=True
    )
