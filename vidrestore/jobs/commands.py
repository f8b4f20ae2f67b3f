"""What each command asks of its config, checked before any video is opened."""

from vidrestore.config.schema import Config
from vidrestore.errors import UsageError

KEEP_INTERLACE = ("denoise", "nonblind")


def check_request(command: str, config: Config) -> None:
    """Refuse a config that the command cannot follow."""
    if command == "nonblind" and config.kernel is None:
        raise UsageError("nonblind needs --kernel: a formula such as gaussian:1.2, a file, or auto")
    if command in KEEP_INTERLACE and config.rate not in ("auto", "woven"):
        raise UsageError(f"{command} keeps interlaced input interlaced; for rate {config.rate}, use deinterlace-deconv")
    if command == "deinterlace-deconv" and config.rate == "woven":
        raise UsageError("deinterlace-deconv gives progressive frames; for rate woven, use denoise or nonblind")
    if is_auto(config.chroma_kernel):
        raise UsageError("chroma_kernel cannot be auto: only the blur of luma is estimated")
    from vidrestore.config.kernels import read_kernel

    for kernel in (config.kernel, config.chroma_kernel):
        if not is_auto(kernel):
            read_kernel(kernel)


def is_auto(kernel: object) -> bool:
    """Whether a kernel setting asks for an estimate."""
    return isinstance(kernel, str) and kernel.lower() == "auto"
