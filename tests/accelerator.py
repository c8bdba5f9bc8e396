"""`cpu:1` as an accelerator with real values, so that devices can be tested without one.

A tensor is on it if its storage is marked. What CUDA would refuse is recorded, with its line.
"""

import sys
from collections import Counter

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils import _device

DEVICE, HOST = torch.device("cpu:1"), torch.device("cpu")
# These take tensors on any device, and their result is where the first one is.
MIXING = {"copy_", "__setitem__", "expand_as", "view_as", "_has_compatible_shallow_copy_type"}
WAITING = {"item", "tolist", "cpu", "__bool__", "__float__", "__int__", "__index__", "nonzero"}
LIBRARIES = ("torch", "tests.accelerator")


def is_far(tensor):
    return not tensor.is_sparse and getattr(tensor.untyped_storage(), "is_far", False)


def _tensors(value):
    if isinstance(value, Tensor):
        return [value]
    return [t for each in value for t in _tensors(each)] if isinstance(value, list | tuple) else []


def _line():
    frame = sys._getframe()
    while frame.f_globals["__name__"].startswith(LIBRARIES):
        frame = frame.f_back
    return f"{frame.f_globals['__name__']}:{frame.f_lineno}"


def _named_device(name, args, kwargs):
    if name == "cpu":
        return HOST
    if kwargs.get("device") is not None:
        return torch.device(kwargs["device"])
    for each in args[1:] if name in ("to", "type_as") else ():
        if isinstance(each, Tensor):
            return DEVICE if is_far(each) else HOST
        if isinstance(each, str | torch.device):
            return torch.device(each)
    return None


def _fault(name, tensors, places):
    if name in ("numpy", "__array__") and places[0]:
        return "numpy() on the device"
    if name in ("__getitem__", "__setitem__"):
        indices = places[1:] if name == "__getitem__" else places[1:-1]
        return "the host indexed from the device" if any(indices) and not places[0] else None
    # A scalar of the host may meet any tensor.
    is_near = any(each.dim() and not far for each, far in zip(tensors, places, strict=True))
    may_mix = name in MIXING or name.startswith(("new_", "__set"))
    return f"mixed devices in {name}" if any(places) and is_near and not may_mix else None


def _moved(tensor, others, kwargs, is_there):
    dtypes = [getattr(each, "dtype", each) for each in [*others, kwargs.get("dtype"), tensor]]
    dtype = next(each for each in dtypes if isinstance(each, torch.dtype))
    return tensor.to(dtype, copy=is_far(tensor) != is_there or kwargs.get("copy", False))


class Accelerator(TorchFunctionMode):
    def __init__(self):
        super().__init__()
        self.faults, self.waits = Counter(), Counter()

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs, name = kwargs or {}, func.__name__
        tensors = _tensors([*args, *kwargs.values()])
        places = list(map(is_far, tensors))
        if name == "__get__" and func.__self__.__name__ == "device" and places[0]:
            return DEVICE
        if name == "_parse_to":  # for `Module.to`
            device, *rest = func(*args, **kwargs)
            return (DEVICE if any(places) else device, *rest)
        named = _named_device(name, args, kwargs)
        if named is None and func in _device._device_constructors():  # as in `with device:`
            named = _device.CURRENT_DEVICE
        follows_first = name in MIXING or name.startswith("new_") or name == "__getitem__"
        is_there = named == DEVICE if named else any(places[:1] if follows_first else places)
        if is_there and kwargs.get("generator") is not None:
            self.faults[f"a generator of the host at {_line()}"] += 1
        if not named and (fault := _fault(name, tensors, places)):
            self.faults[f"{fault} at {_line()}"] += 1
        if name in WAITING and places[0]:
            self.waits[_line()] += 1
        if name in ("to", "cpu", "as_tensor") and named and isinstance(args[0], Tensor):
            result = _moved(args[0], args[1:], kwargs, is_there)
        else:
            result = func(*args, **kwargs | ({"device": HOST} if kwargs.get("device") else {}))
        given = [each.untyped_storage() for each in tensors if not each.is_sparse]
        for each in _tensors(result) if is_there else ():
            if not (each.is_sparse or any(each.untyped_storage() is old for old in given)):
                each.untyped_storage().is_far = True
        return result
