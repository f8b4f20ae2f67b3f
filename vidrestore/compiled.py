"""The one way to compile a loop. It extends classes that numba does not make public, hence the bound on its version."""

import gc
import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from numba.core import event, types
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

# NaN and infinity stay meaningful, so that solvers can detect them.
_OPTIONS: dict[str, Any] = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}
_WRAPPERS = ("_ZN7cpython", "cfunc.")


def loop(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a serial loop that releases the GIL, and cache it beside the source or in the user's cache folder."""
    compiled = _Loop(function, targetoptions=dict(_OPTIONS))
    with suppress(RuntimeError):  # no folder is writable: compile on every run
        compiled._cache = _Cache(function)
    return compiled


def on_first_compile(notify: Callable[[], None]) -> None:
    """Call `notify` once, when a loop is first compiled rather than read from the cache."""

    class Listener(event.Listener):
        told = False

        def on_start(self, _: event.Event) -> None:
            if not self.told:
                self.told = True
                notify()

        def on_end(self, _: event.Event) -> None:
            pass

    event.register("numba:compile", Listener())


class _Loop(CPUDispatcher):
    """A loop as Python calls it."""

    _cache: Any
    targetctx: Any

    @cached_property
    def _callee(self) -> "_Callee":
        options = _OPTIONS | {"no_cpython_wrapper": True}
        return _Callee(self.py_func, targetoptions=options, pipeline_class=_CalleeCompiler)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._callee)

    def compile(self, sig: Any) -> Any:
        """The garbage collector is paused: it would go through the compiler's many objects again and again."""
        codegen = self.targetctx.codegen()
        with global_compiler_lock:
            collecting, libraries = gc.isenabled(), codegen._library_class
            gc.disable()
            codegen._library_class = _Library
            try:
                return super().compile(sig)
            finally:
                codegen._library_class = libraries
                if collecting:
                    gc.enable()


class _Callee(CPUDispatcher):
    """A loop as other loops call it. Each takes a copy, so it needs no entry from Python and no machine code."""

    def add_overload(self, cres: Any) -> None:
        cres = cres._replace(entry_point=object())
        self.targetctx.insert_user_function(cres.entry_point, cres.fndesc, [cres.library])
        self.overloads[tuple(cres.signature.args)] = cres


class _Library(JITCodeLibrary):
    """Optimises only the code that does the work."""

    def add_ir_module(self, ir_module: Any) -> None:
        """The wrapper that unpacks Python's arguments runs once a call, and can be larger than the loop."""
        for function in ir_module.functions:
            if function.name.startswith(_WRAPPERS) and not function.is_declaration:
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(ir_module)

    def _optimize_functions(self, ll_module: Any) -> None:
        """As numba's, which also sets up all the passes for each function that is only declared."""
        ll_module.data_layout = self._codegen._data_layout
        for function in ll_module.functions:
            if not (function.is_declaration or function.name.startswith(_WRAPPERS)):
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _CalleeLibrary(_Library):
    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _CalleeCompiler(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _CalleeLibrary(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        self.state.flags.no_compile = True
        return super().define_pipelines()


class _Entries(CompileResultCacheImpl):
    def reduce(self, cres: Any) -> tuple[Any, ...]:
        """Leave out the callees' environments that hold nothing. Loading one imports the module that defined it."""
        *code, environments = super().reduce(cres)
        return *code, tuple(environment for environment in environments if environment.consts)


class _Files(IndexDataCacheFile):
    """Files that a power cut has emptied or damaged count as missing. numba would stop at them, or run them."""

    def save(self, key: Any, data: Any) -> None:
        """The entry repeats its key, since the index is written first, and two processes may choose one name."""
        entry = self._dump((self._source_stamp, key, data))
        with suppress(OSError):  # a full disk only costs the next run its time
            super().save(key, (hashlib.sha256(entry).digest(), entry))

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # a damaged pickle raises errors of many kinds
            checksum, entry = super().load(key)
            if checksum == hashlib.sha256(entry).digest():
                stamp, saved_key, data = pickle.loads(entry)
                return data if (stamp, saved_key) == (self._source_stamp, key) else None
        return None

    def _load_index(self) -> dict[Any, str]:
        with suppress(Exception):
            index = super()._load_index()
            if set(index.values()) == {self._data_name(number + 1) for number in range(len(index))}:
                return index
        return {}


@cache
def _all_loops() -> str:
    """A digest of every file that holds compiled code. numba watches a loop's own file, but not those that it calls."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    return hashlib.sha256(b"".join(text for text in sources if b"\n@loop" in text or b"from numba" in text)).hexdigest()


class _Cache(FunctionCache):
    """Loads a loop with the runtime alone. numba's own cache first sets up the whole compiler, and imports SciPy."""

    _impl_class = _Entries

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp(), _all_loops()
        self._cache_file = _Files(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)
