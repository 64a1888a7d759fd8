"""The chain network as training runs it: in torch, with its cross-entropy helper and its optimiser.

The helper is a second output layer, which learns the numerator's posteriors frame by frame and is
thrown away afterwards. Muon (Jordan et al., 2024) moves the blocks' matrices and Adam the rest.
Products are taken in bfloat16 where the hardware has it, which is about three times as fast.
"""

from typing import Any

import numpy as np
from numpy.random import Generator

from ...core.arrays import F32
from ...core.errors import InputError
from ...core.extras import require
from ...core.pretrained import first_line
from .network import EPSILON, TAPS, ChainWeights

_HELPER_WEIGHT = 0.1
_DROPOUT = 0.1
_DROPOUT_STEPS = 16
"""So many adjacent steps share a mask, which saves drawing one for each."""
_BY_MUON = ("up", "down")
_DECAYED = ("coarse", "input", "output", "helper", *_BY_MUON)
_WEIGHT_DECAY = 0.1
_NEWTON_SCHULZ_STEPS = 4


def torch_device(name: str | None) -> Any:
    """The device of this name, by default the CPU. Raises InputError if torch cannot use it."""
    torch = require("torch", "neural")
    try:
        return torch.ones(1).to(name or "cpu").cpu().to(name or "cpu").device
    except (AssertionError, ImportError, RuntimeError) as error:
        raise InputError(f'torch cannot use the device "{name}": {first_line(error)}') from None


class TorchNetwork:
    """Weights under training, with the running averages of their gradients."""

    def __init__(self, weights: ChainWeights, device: str | None) -> None:
        self._torch = torch = require("torch", "neural")
        self._device = torch_device(device)
        self.precision = _fastest_precision(torch, self._device)
        arrays = weights._asdict() | {"helper": weights.output}
        self._values = {
            name: torch.tensor(array, device=self._device, requires_grad=True)
            for name, array in arrays.items()
        }
        self._means = {name: torch.zeros_like(value) for name, value in self._values.items()}
        self._squares = {name: torch.zeros_like(value) for name, value in self._values.items()}
        self._outputs: tuple[Any, ...] = ()

    @property
    def weights(self) -> ChainWeights:
        return ChainWeights._make(_array(self._values[name]) for name in ChainWeights._fields)

    @property
    def state(self) -> list[F32]:
        """The arrays that a checkpoint must hold."""
        return [_array(tensor) for tensor in self._tensors()]

    def restore(self, state: list[F32]) -> None:
        for tensor, array in zip(self._tensors(), state, strict=True):
            tensor.data.copy_(self._torch.tensor(array))

    def scores(self, patches: F32, dropout: Generator | None = None) -> F32:
        """The score of [step, density]. With `dropout`, it is the first half of an update."""
        torch = self._torch
        with torch.set_grad_enabled(dropout is not None):
            values = {name: value.to(self.precision) for name, value in self._values.items()}
            stream = self._convolved(values, self._tensor(patches)) @ values["input"]
            by_block = (values[name].unbind() for name in ("taps", "up", "biases", "down"))
            for taps, up, biases, down in zip(*by_block, strict=True):
                mixed = self._normalised(self._mixed_in_time(stream, taps))
                added = torch.addmm(biases, mixed, up).relu_() @ down
                stream = stream + (self._dropped_out(added, dropout) if dropout else added)
            top = self._normalised(stream)
            scores = torch.addmm(values["output_biases"], top, values["output"])
            self._outputs = scores, top @ values["helper"]
        return _array(scores)

    def update(self, numerator: F32, denominator: F32, number: int, rate: float) -> None:
        """Make update `number`, counted from 1, given the posteriors of the last `scores`."""
        torch = self._torch
        scores, helper = self._outputs
        targets = self._tensor(numerator)
        is_supervised = targets.sum(1, keepdim=True)
        helper_errors = helper.detach().softmax(1).mul_(is_supervised).sub_(targets)
        errors = self._tensor(denominator - numerator), helper_errors.mul_(_HELPER_WEIGHT)
        torch.autograd.backward((scores, helper), errors)
        with torch.no_grad():
            for name, value in self._values.items():
                direction = self._muon(name) if name in _BY_MUON else self._adam(name, number)
                if name in _DECAYED:
                    value.mul_(1 - rate * _WEIGHT_DECAY)
                value.sub_(direction, alpha=rate)
                value.grad = None

    def _convolved(self, values: dict[str, Any], patches: Any) -> Any:
        steps, bands, _ = patches.shape
        fine = self._torch.addmm(values["fine_biases"], patches.flatten(0, 1), values["fine"])
        image = fine.relu_().view(1, steps, bands, -1).permute(0, 3, 1, 2)
        kernels = values["coarse"].permute(3, 2, 0, 1)
        coarse = self._torch.conv2d(image, kernels, values["coarse_biases"], (1, 2), 1)
        return coarse.relu_().permute(0, 2, 3, 1).reshape(steps, -1)

    def _mixed_in_time(self, stream: Any, taps: Any) -> Any:
        """As an image one pixel wide with its channels last, which torch convolves fastest."""
        steps, width = stream.shape
        image = stream.view(1, steps, 1, width).permute(0, 3, 1, 2)
        kernels = taps.T.reshape(width, 1, TAPS, 1)
        mixed = self._torch.conv2d(image, kernels, padding=(TAPS // 2, 0), groups=width)
        return mixed.permute(0, 2, 3, 1).reshape(steps, width)

    def _normalised(self, rows: Any) -> Any:
        return self._torch.nn.functional.layer_norm(rows, rows.shape[1:], eps=EPSILON)

    def _dropped_out(self, rows: Any, random: Generator) -> Any:
        steps, width = rows.shape
        is_kept = random.random((steps // _DROPOUT_STEPS, 1, width), np.float32) > _DROPOUT
        masks = self._tensor(np.where(is_kept, np.float32(1 / (1 - _DROPOUT)), np.float32(0)))
        return (rows.view(-1, _DROPOUT_STEPS, width) * masks).view(steps, width)

    def _adam(self, name: str, number: int) -> Any:
        """With betas of 0.9 and 0.98."""
        gradient = self._values[name].grad
        mean = self._means[name].lerp_(gradient, 0.1)
        square = self._squares[name].lerp_(gradient.square(), 0.02)
        bias_correction = (1 - 0.98**number) ** 0.5 / (1 - 0.9**number)
        return mean / (square.sqrt() + 1e-4) * bias_correction

    def _muon(self, name: str) -> Any:
        """Nesterov momentum of 0.95, with all singular values of each block's brought near 1."""
        gradient = self._values[name].grad
        look_ahead = self._means[name].lerp_(gradient, 0.05).lerp(gradient, 0.05)
        look_ahead /= look_ahead.norm(dim=(1, 2), keepdim=True) + 1e-12
        _, rows, columns = look_ahead.shape
        wide = (look_ahead.mT if rows > columns else look_ahead).to(self.precision).contiguous()
        for _ in range(_NEWTON_SCHULZ_STEPS):
            gram = wide @ wide.mT
            polynomial = gram.baddbmm(gram, gram, beta=-4.7750, alpha=2.0315)
            wide = wide.baddbmm(polynomial, wide, beta=3.4445)
        size_of_adams_update = 0.2 * max(rows, columns) ** 0.5
        return (wide.mT if rows > columns else wide) * size_of_adams_update

    def _tensor(self, array: F32) -> Any:
        return self._torch.from_numpy(array).to(self._device, self.precision)

    def _tensors(self) -> list[Any]:
        return [*self._values.values(), *self._means.values(), *self._squares.values()]


def _fastest_precision(torch: Any, device: Any) -> Any:
    if device.type == "cuda":
        is_native = torch.cuda.get_device_capability(device) >= (8, 0)
    else:
        can_tell = hasattr(torch.cpu, "get_capabilities")  # older releases cannot
        is_native = (
            device.type == "cpu" and can_tell and torch.cpu.get_capabilities().get("avx512_bf16")
        )
    return torch.bfloat16 if is_native else torch.float32


def _array(tensor: Any) -> F32:
    return np.asarray(tensor.detach().float().cpu().numpy())
