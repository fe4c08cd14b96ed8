"""Compile LLVM's text for this processor or for an NVIDIA card, and load the processor's code."""

from functools import cache
from typing import Any

import llvmlite
from llvmlite import binding as llvm

OLDEST_CARD = "sm_70"  # a driver compiles its PTX for any later one


@cache
def host() -> str:
    """All that decides which machine code is made."""
    processor = llvm.get_process_triple(), llvm.get_host_cpu_name(), _features()
    return " ".join([llvmlite.__version__, *processor])


def nvidia() -> str:
    """All that decides which PTX is made."""
    return f"{llvmlite.__version__} {OLDEST_CARD}"


def for_host(text: str) -> bytes:
    """An object file."""
    machine = _host_machine()
    return bytes(machine.emit_object(_optimised(text, machine)))


def for_nvidia(text: str) -> bytes:
    """PTX."""
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = llvm.Target.from_triple("nvptx64-nvidia-cuda").create_target_machine(
        OLDEST_CARD, opt=3
    )
    return str(machine.emit_assembly(_optimised(text, machine))).encode()


def loaded(code: bytes) -> Any:
    """What has the addresses of an object file's functions, and must outlive their use."""
    # This memory manager keeps the constants near the code, which reaches them by 32-bit offsets.
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _host_machine(), use_lmm=True)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def _optimised(text: str, machine: Any) -> Any:
    module = llvm.parse_assembly(text, llvm.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
    builder.getModulePassManager().run(module, builder)
    return module


def _features() -> str:
    return str(llvm.get_host_cpu_features().flatten())


def _host_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        llvm.get_host_cpu_name(), _features(), opt=3, reloc="pic", codemodel="small", jit=True
    )
