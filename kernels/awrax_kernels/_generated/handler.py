"""`@handle`: what XLA's foreign function interface calls. It shares the lanes among the cores.

The structures are those of `xla/ffi/api/c_api.h`, in `jax.ffi.include_dir()`. XLA refuses a handler
whose version it no longer serves.
"""

from awrax_kernels._generated.function import Function

API_VERSION = 0, 3
# In 8-byte words from the start of each structure.
FRAME = {"extension_start": 1, "args.size": 7, "args.args": 9, "rets.size": 12, "rets.rets": 14}
BUFFER = {"data": 3}
EXTENSION = {"extension_base.type": 1, "metadata": 3}
METADATA = {"api_version.major_version": 3, "traits": 4, "state_type_id": 5}
METADATA_EXTENSION = 1
VECTOR_DAYS_PER_THREAD = 512  # fewer are not worth starting one for
MOST_CORES = 1024

C_FUNCTIONS = "sched_getaffinity", "pthread_create", "pthread_join"
"""Their addresses go in `@libc` after loading, since llvmlite's loader cannot link them."""
_TASK = "[4 x i64]"  # its buffers, its first lane, its stop, and its thread if it has one


def text(arrays: int, width: int) -> str:
    """The handler of a loop with so many arrays, which it runs through `@share`."""
    code = Function("ptr @handle(ptr %frame) nounwind")
    buffers = code.add(f"alloca [{4 + arrays} x ptr]")
    extension = code.element("ptr", "%frame", FRAME["extension_start"])
    asked = code.add("alloca i1")
    code.do(f"store i1 0, ptr {asked}")
    with code.only_if(code.add(f"icmp ne ptr {extension}, null")):
        kind = code.element("i32", extension, 2 * EXTENSION["extension_base.type"])
        with code.only_if(code.whole("icmp eq", kind, METADATA_EXTENSION)):
            code.do(f"store i1 1, ptr {asked}")
            metadata = code.element("ptr", extension, EXTENSION["metadata"])
            for number, part in enumerate(API_VERSION):
                code.put("i32", part, metadata, 2 * METADATA["api_version.major_version"] + number)
            code.put("i32", 0, metadata, 2 * METADATA["traits"])
            code.put("i64", 0, metadata, METADATA["state_type_id"])
    with code.only_if(code.add(f"xor i1 {code.add(f'load i1, ptr {asked}')}, 1")):
        before = "0"
        for kind in "args", "rets":
            count = code.element("i64", "%frame", FRAME[f"{kind}.size"])
            given = code.element("ptr", "%frame", FRAME[f"{kind}.{kind}"])
            with code.counting(0, count) as each:
                data = code.element("ptr", code.element("ptr", given, each), BUFFER["data"])
                code.put("ptr", data, buffers, code.whole("add", before, each))
            before = count
        code.do(f"call void @spread(ptr {buffers})")
    libc = f"@libc = dso_local global [{len(C_FUNCTIONS)} x ptr] zeroinitializer\n"
    return libc + _work() + _cores() + _spread(width) + code.text("ptr null")


def _call(code: Function, name: str, arguments: str) -> str:
    function = code.element("ptr", "@libc", C_FUNCTIONS.index(name))
    return code.add(f"call i32 {function}({arguments})")


def _work() -> str:
    code = Function("internal ptr @work(ptr %task) noinline nounwind")
    buffers = code.element("ptr", "%task", 0)
    first, stop = (code.element("i64", "%task", number) for number in (1, 2))
    code.do(f"call void @share(ptr {buffers}, i64 {first}, i64 {stop})")
    return code.text("ptr null")


def _cores() -> str:
    """Those that this thread may use, but no more than are `wanted`."""
    code = Function("internal i64 @cores(i64 %wanted) nounwind")
    words, count = MOST_CORES // 64, code.add("alloca i64")
    mask = code.add(f"alloca [{words} x i64]")
    code.do(f"store [{words} x i64] zeroinitializer, ptr {mask}\nstore i64 0, ptr {count}")
    with code.only_if(code.whole("icmp sgt", "%wanted", 1)):
        _call(code, "sched_getaffinity", f"i32 0, i64 {8 * words}, ptr {mask}")
        with code.counting(0, words) as word:
            own = code.add(f"call i64 @llvm.ctpop.i64(i64 {code.element('i64', mask, word)})")
            code.put("i64", code.whole("add", code.element("i64", count, 0), own), count, 0)
    found = code.whole("smin", code.element("i64", count, 0), "%wanted")
    return code.text(f"i64 {code.whole('smax', found, 1)}")


def _spread(width: int) -> str:
    """Each thread takes adjacent lanes, so that few cache lines are written by two."""
    code = Function("internal void @spread(ptr %buffers) nounwind")
    sizes, whole = code.element("ptr", "%buffers", 0), code.whole
    lanes, days = (code.element("i32", sizes, number) for number in range(2))
    vectors = whole("sdiv", whole("add", lanes, width - 1), width)
    wanted = whole(
        "smin", vectors, whole("sdiv", whole("mul", vectors, days), VECTOR_DAYS_PER_THREAD)
    )
    count = code.add(f"call i64 @cores(i64 {wanted})")
    tasks = code.add(f"alloca {_TASK}, i64 {count}")
    with code.counting(0, count) as number:
        task, following = code.at(_TASK, tasks, number), whole("add", number, 1)
        code.put("ptr", "%buffers", task, 0)
        for field, share in enumerate((number, following), 1):
            lane = whole("mul", whole("sdiv", whole("mul", vectors, share), count), width)
            code.put("i64", lane, task, field)
        thread = code.at("i64", task, 3)
        code.put("i64", 0, thread, 0)
        with code.only_if(whole("icmp slt", following, count)):
            failed = _call(code, "pthread_create", f"ptr {thread}, ptr null, ptr @work, ptr {task}")
            with code.only_if(code.add(f"icmp ne i32 {failed}, 0")):
                code.put("i64", 0, thread, 0)
        with code.only_if(whole("icmp eq", code.element("i64", thread, 0), 0)):
            code.add(f"call ptr @work(ptr {task})")
    with code.counting(0, count) as number:
        thread = code.element("i64", code.at(_TASK, tasks, number), 3)
        with code.only_if(whole("icmp ne", thread, 0)):
            _call(code, "pthread_join", f"i64 {thread}, ptr null")
    return code.text()
