"""Extractors in PyTorch: as published, or `fused` by hand with PyTorch's own fastest layers."""

import itertools
import sys
import warnings
from typing import Any
from unittest.mock import MagicMock

import torch
from torch import Tensor, nn
from torch.nn import functional as F


def braindecode(name: str, **sizes: Any) -> nn.Module:
    for module in ("torchaudio", "torchaudio.functional", "torchaudio.transforms"):
        sys.modules[module] = MagicMock()  # it does not load beside PyTorch's CPU build, and no network here uses it
    with warnings.catch_warnings(action="ignore"):
        from braindecode import models
    return getattr(models, name)(**sizes)


def mlp(*widths: int) -> nn.Module:
    layers = [layer for width in widths for layer in (nn.LazyLinear(width), nn.LeakyReLU())]
    return nn.Sequential(*layers[:-1])


class Planar(nn.Module):
    """Signals as images of one row, which can stay in `channels_last` from layer to layer."""

    last = False

    def forward(self, signals: Tensor) -> Tensor:
        layout = torch.channels_last if self.last else torch.contiguous_format
        return signals[:, :, None].contiguous(memory_format=layout)


def channels_last(network: nn.Module) -> nn.Module:
    for layer in network.modules():
        if isinstance(layer, Planar):
            layer.last = True
    return network.to(memory_format=torch.channels_last)


class Critics(nn.Module):
    """A critic for each class, all in one batched matmul a layer."""

    def __init__(self, count: int, *widths: int) -> None:
        super().__init__()
        self.weights = nn.ParameterList(0.03 * torch.randn(count, *shape) for shape in itertools.pairwise(widths))
        self.biases = nn.ParameterList(torch.zeros(count, 1, width) for width in widths[1:])

    def forward(self, values: Tensor) -> Tensor:
        for depth, (weights, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            values = torch.baddbmm(bias, F.leaky_relu(values) if depth else values, weights)
        return values


class Stem(nn.Module):
    """A temporal and a spatial convolution; fused, one with the product of their kernels."""

    def __init__(self, channels: int, filters: int, taps: int, fused: bool = True, stride: int = 1) -> None:
        super().__init__()
        self.temporal = nn.Conv2d(1, filters, (1, taps), bias=False)
        self.spatial = nn.Conv2d(filters, filters, (channels, 1))
        self.fused, self.stride, self.planar = fused, stride, Planar()

    def forward(self, signals: Tensor) -> Tensor:
        if not self.fused:
            return self.spatial(self.temporal(signals[:, None]))[:, :, 0]
        kernel = torch.einsum("fmc,mk->fck", self.spatial.weight[..., 0], self.temporal.weight[:, 0, 0])
        return F.conv2d(self.planar(signals), kernel[:, :, None], self.spatial.bias, (1, self.stride))[:, :, 0]


class LogPower(nn.Module):
    """Square, mean over 75 samples every `stride`, and log; fused, short sums first, of a signal that is `thinned`."""

    def __init__(self, stride: int = 15, fused: bool = True, thinned: int = 1) -> None:
        super().__init__()
        self.stride, self.fused, self.width = stride, fused, stride // thinned

    def forward(self, signals: Tensor) -> Tensor:
        if not self.fused:
            return F.avg_pool1d(signals * signals, 75, self.stride).clamp(min=1e-6).log()
        signals = signals[..., : signals.shape[2] // self.width * self.width].unflatten(2, (-1, self.width))
        return F.avg_pool1d((signals * signals).mean(3), 75 // self.stride, 1).clamp(min=1e-6).log()


def shallow(channels: int, stride: int = 1) -> nn.Module:
    layers = (Stem(channels, 40, 25, stride=stride), nn.BatchNorm1d(40), LogPower(thinned=stride))
    return nn.Sequential(*layers, nn.Dropout(), nn.Flatten())


def deep(channels: int) -> nn.Module:
    """It pools before the ELU, which gives the same values."""
    layers: list[nn.Module] = [Stem(channels, 25, 10), Planar()]
    for filters in (25, 50, 100, 200):
        layers += [nn.Conv2d(filters // 2, filters, (1, 10), bias=False)] if filters > 25 else []
        layers += [nn.BatchNorm2d(filters), nn.MaxPool2d((1, 3)), nn.ELU(), nn.Dropout()]
    return nn.Sequential(*layers, nn.Flatten())


def deep4net(channels: int) -> nn.Module:
    """braindecode's, up to its classifier."""
    network = braindecode("Deep4Net", n_chans=channels, n_outputs=2, n_times=1000)
    network.final_layer = nn.Flatten()
    return network


class Separable(nn.Module):
    """EEGNet's first two layers, without a depthwise convolution, whose gradient is PyTorch's slowest part.

    On few channels the kernels are multiplied together. On many the spatial one goes first, and then an FFT.
    """

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.spatial, self.temporal = (nn.Parameter(torch.randn(16, size) / size**0.5) for size in (channels, 64))
        self.planar = Planar()

    def forward(self, signals: Tensor) -> Tensor:
        if signals.shape[1] < 8:
            return F.conv2d(self.planar(signals), self.spatial[..., None, None] * self.temporal[:, None, None])
        spectra = torch.fft.rfft(self.spatial @ signals, 1080) * torch.fft.rfft(self.temporal, 1080)
        return self.planar(torch.fft.irfft(spectra)[..., 63 : signals.shape[2]])


def eegnet(channels: int) -> nn.Module:
    """It drops the first batch normalisation, which the second all but cancels."""

    def ending(pool: int) -> tuple[nn.Module, ...]:
        return nn.BatchNorm2d(16), nn.ELU(), nn.AvgPool2d((1, pool)), nn.Dropout(0.25)

    return nn.Sequential(
        nn.ZeroPad1d((31, 32)),
        Separable(channels),
        *ending(4),
        nn.ZeroPad1d((7, 8)),
        nn.Conv2d(16, 16, (1, 16), bias=False),
        *ending(8),
        nn.Flatten(),
    )


class Wdan(nn.Module):
    """Fused, it mixes the channels on each band's DFT bins, and transforms only the mixtures back."""

    def __init__(self, channels: int, fused: bool) -> None:
        super().__init__()
        self.gates = nn.Parameter(torch.tensor([1.0, 0.0, 0.0, 0.0]))
        self.spatial = nn.Conv2d(6, 48, (channels, 1), groups=6, bias=False)
        self.head = nn.Sequential(nn.Flatten(), nn.Dropout(), nn.Linear(192, 64))
        self.masks = (torch.arange(501) // 16 == torch.arange(2, 8)[:, None]).float()
        phase = 2 * torch.pi * torch.arange(32, 128).view(6, 16, 1) * torch.arange(1000) / 1000
        self.waves = torch.cat([phase.cos(), phase.sin()], 1) * (2 / 1000) ** 0.5
        self.fused = fused

    def forward(self, signals: Tensor) -> Tensor:
        hidden, output, slope, bias = self.gates
        pooled = torch.stack([signals.mean((1, 2)), signals.amax((1, 2))])
        signals = signals * torch.sigmoid((output * F.relu(hidden * pooled)).sum(0))[:, None, None]
        signals = signals * torch.sigmoid(slope * signals + bias)
        if self.fused:
            bins = (signals @ self.waves.flatten(0, 1).T).unflatten(2, (6, 32))
            mixed = torch.einsum("ncbk,bfc->bnfk", bins, self.spatial.weight.view(6, 8, -1))
            mixed = (mixed.flatten(1, 2) @ self.waves).view(6, len(signals), 8, -1).transpose(0, 1)
        else:
            mixed = self.spatial(torch.fft.irfft(torch.fft.rfft(signals)[:, None] * self.masks[:, None], 1000))
        return self.head(mixed.unflatten(-1, (4, 250)).var(-1, correction=0))
