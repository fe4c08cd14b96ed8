"""Write one LLVM function, line by line."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Function:
    """Whole numbers are `i64`. A method that adds an instruction returns its result's name."""

    def __init__(self, header: str) -> None:
        self._lines = [f"define {header} {{"]

    def text(self, result: str = "void") -> str:
        return "\n".join([*self._lines, f"ret {result}", "}", ""])

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def add(self, instruction: str) -> str:
        self.do(f"{(name := f'%v{len(self._lines)}')} = {instruction}")
        return name

    def whole(self, operation: str, left: Any, right: Any) -> str:
        """Such as `add`, `sdiv`, `smin` or `icmp slt`."""
        if operation in ("smin", "smax"):
            return self.add(f"call i64 @llvm.{operation}.i64(i64 {left}, i64 {right})")
        return self.add(f"{operation} i64 {left}, {right}")

    def at(self, kind: str, array: str, index: Any) -> str:
        return self.add(f"getelementptr {kind}, ptr {array}, i64 {index}")

    def element(self, kind: str, array: str, index: Any) -> str:
        """An `i32` is widened."""
        value = self.add(f"load {kind}, ptr {self.at(kind, array, index)}")
        return self.add(f"sext i32 {value} to i64") if kind == "i32" else value

    def put(self, kind: str, value: Any, array: str, index: Any) -> None:
        self.do(f"store {kind} {value}, ptr {self.at(kind, array, index)}")

    @contextmanager
    def counting(self, first: Any, stop: Any, step: int = 1) -> Iterator[str]:
        name = f"count{len(self._lines)}"
        self.do(f"""br label %{name}.start
            {name}.start: br label %{name}.test
            {name}.test: %{name} = phi i64 [{first}, %{name}.start], [%{name}.next, %{name}.step]
            %{name}.more = icmp slt i64 %{name}, {stop}
            br i1 %{name}.more, label %{name}.body, label %{name}.end
            {name}.body:""")
        yield f"%{name}"
        self.do(f"""br label %{name}.step
            {name}.step: %{name}.next = add i64 %{name}, {step}
            br label %{name}.test
            {name}.end:""")

    @contextmanager
    def only_if(self, condition: str) -> Iterator[None]:
        name = f"if{len(self._lines)}"
        self.do(f"br i1 {condition}, label %{name}.then, label %{name}.end\n{name}.then:")
        yield
        self.do(f"br label %{name}.end\n{name}.end:")
