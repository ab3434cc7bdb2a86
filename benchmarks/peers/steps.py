"""Whole training steps in PyTorch: draw a batch, both players' losses, gradients and updates."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from benchmarks.cases import CASES, SHAPES, SUBJECTS, TRIALS_A_SUBJECT
from benchmarks.peers import networks

Step = Callable[[], None]


class Bench:
    """The data and sizes of one case. `wrap` compiles an extractor, or leaves it as it is."""

    def __init__(self, name: str, shape: str, fused: bool, wrap: Callable[[Any], Any]) -> None:
        self.name, self.fused, self.wrap, self.size = name, fused, wrap, CASES[name].batch_size
        self.channels, self.classes = SHAPES[shape]
        self.signals = torch.randn(SUBJECTS * TRIALS_A_SUBJECT, self.channels, CASES[name].samples)

    def draw(self, count: int, rows: Tensor | None = None) -> tuple[Tensor, Tensor]:
        index = torch.randint(len(self.signals), (count,))
        return (self.signals if rows is None else rows)[index], index % self.classes


def adam(*modules: nn.Module) -> torch.optim.Optimizer:
    return torch.optim.Adam([weights for module in modules for weights in module.parameters()], 2e-4, fused=True)


def descend(optimizer: torch.optim.Optimizer, loss: Tensor) -> None:
    optimizer.zero_grad()
    loss.backward(inputs=optimizer.param_groups[0]["params"])
    optimizer.step()


def built(module: nn.Module, example: Tensor) -> nn.Module:
    """Sizes the lazy layers."""
    module(example)
    return module


def plain(bench: Bench) -> Step:
    """A classifier alone. Published, it is braindecode's; for DRDA, its ShallowFBCSPNet with DRDA's 30 filters."""
    if bench.fused:
        extractor = getattr(networks, bench.name)(bench.channels)
        network = bench.wrap(built(nn.Sequential(extractor, nn.LazyLinear(bench.classes)), bench.signals[:2]))
    else:
        name = {"deep": "Deep4Net", "eegnet": "EEGNet"}.get(bench.name, "ShallowFBCSPNet")
        filters = {"n_filters_time": 30, "n_filters_spat": 30} if bench.name == "drda" else {}
        network = networks.braindecode(name, n_chans=bench.channels, n_outputs=bench.classes, n_times=1000, **filters)
    optimizer = adam(network)

    def step() -> None:
        signals, labels = bench.draw(2 * bench.size)
        descend(optimizer, F.cross_entropy(network(signals), labels))

    return step


def drda(bench: Bench) -> Step:
    if not bench.fused:
        return plain(bench)
    layers = (networks.Stem(bench.channels, 30, 25), networks.LogPower(), nn.Flatten(), nn.Dropout())
    extractor, size = bench.wrap(nn.Sequential(*layers, nn.Linear(30 * 61, 64))), bench.size
    classifier = built(networks.mlp(64, bench.classes), torch.zeros(64))
    discriminator = built(networks.mlp(64, 32, 16, 1), torch.zeros(64))
    own, other, centers = adam(extractor, classifier), adam(discriminator), torch.zeros(bench.classes, 64)
    domains = (torch.arange(2 * size) >= size).float()[:, None]

    def step() -> None:
        signals, labels = bench.draw(2 * size)
        features = extractor(signals)
        descend(other, F.mse_loss(discriminator(features.detach()).sigmoid(), domains))
        offsets = features[size:] - centers[labels[size:]]
        adversarial = (discriminator(features[:size]).sigmoid() - 1).square().mean() / 2
        descend(own, F.cross_entropy(classifier(features), labels) + adversarial + offsets.square().sum(1).mean() / 4)
        members = F.one_hot(labels[size:], bench.classes).float().T
        centers.add_(0.5 * members @ offsets.detach() / (1 + members.sum(1, keepdim=True)))

    return step


def wdan(bench: Bench) -> Step:
    """Both forms run the extractor once a step, although the paper's algorithm runs it for each critic step too."""
    extractor, size = bench.wrap(networks.Wdan(bench.channels, bench.fused)), bench.size
    classifier, critic = (
        built(networks.mlp(*widths), torch.zeros(64)) for widths in ((64, bench.classes), (64, 32, 1))
    )
    own, other = adam(extractor, classifier), adam(critic)

    def step() -> None:
        signals, labels = bench.draw(2 * size)
        features = extractor(signals)
        source, target = features.detach().split(size)
        for _ in range(5):
            points = torch.cat([source, target, source.lerp(target, torch.rand(size, 1))]).requires_grad_()
            scores = critic(points)
            (slopes,) = torch.autograd.grad(scores.sum(), points, create_graph=True)
            distance = scores[:size].mean() - scores[size : 2 * size].mean()
            descend(other, 10 * (slopes.norm(dim=1) - 1).square().mean() - distance)
        distance = critic(features[:size]).mean() - critic(features[size:]).mean()
        descend(own, F.cross_entropy(classifier(features[:size]), labels[:size]) + 0.1 * distance)

    return step


def selective_mda(bench: Bench) -> Step:
    extractor, sources = bench.wrap(networks.deep(bench.channels, bench.fused)), SUBJECTS - 1
    classifier, discriminators = nn.Linear(1400, bench.classes), nn.Linear(1400, 2 * sources)
    optimizer = adam(extractor, classifier, discriminators)
    which, own = torch.arange(1 + bench.classes).clamp(max=1), torch.arange(sources)

    def step() -> None:
        signals, labels = bench.draw(SUBJECTS * bench.size)
        crops = signals.unfold(2, 1000, 125)[torch.arange(len(signals)), :, torch.randint(2, (len(signals),))]
        features = extractor(crops)
        logits = classifier(features)
        shares = F.pad(logits.detach().softmax(1), (1, 0), value=1)[:, None]
        scores = discriminators(2 * features.detach() - features).view(-1, sources, 2)[..., which] * shares
        scores = scores.unflatten(0, (SUBJECTS, -1))
        domain = (F.softplus(-scores[own, :, own]).mean(1) + F.softplus(scores[-1]).mean(0)).sum(1)
        classification = F.cross_entropy(logits, labels, reduction="none").view(SUBJECTS, -1)[:-1].mean(1)
        descend(optimizer, (classification + 0.05 * domain).logsumexp(0))

    return step


def fbwada(bench: Bench) -> Step:
    """Four crops a trial, as ours. The bands are filtered beforehand, which ours pays for in every step."""
    fused, classes, banks = bench.fused, bench.classes, bench.signals.repeat(8, 1, 1).unflatten(0, (8, -1))

    def band(rows: Tensor) -> Step:
        power = networks.LogPower(5 if fused else 15, fused)
        extractor = bench.wrap(nn.Sequential(networks.Stem(bench.channels, 40, 25, fused), power))
        layers = (nn.Dropout(), nn.Linear(1080, 32), nn.BatchNorm1d(32), nn.LeakyReLU(), nn.Linear(32, classes))
        classifier = nn.Sequential(*layers)
        critics = networks.Critics(classes, 1080, 64, 32, 16, 1)
        own, other = adam(extractor, classifier), torch.optim.RMSprop(critics.parameters(), 5e-4, foreach=True)

        def distance(features: Tensor) -> Tensor:
            return critics(features.view(classes, -1, 1080)).view(classes, 2, -1).diff(dim=1).mean() * classes

        def step() -> None:
            (signals, labels), crops = bench.draw(2 * bench.size, rows), torch.randint(63, (4,))
            if fused:
                features = extractor(signals)[:, :, 2 * crops[:, None] + 3 * torch.arange(27)].transpose(1, 2)
            else:
                features = extractor(signals.unfold(2, 500, 10)[:, :, crops].transpose(1, 2).flatten(0, 1))
            features = features.reshape(-1, 1080)
            descend(other, -distance(features.detach()))
            for weights in critics.parameters():
                weights.data.clamp_(-0.05, 0.05)
            descend(own, F.cross_entropy(classifier(features), labels.repeat_interleave(4)) + 0.1 * distance(features))

        return step

    bands = list(map(band, banks))

    def step() -> None:
        for one in bands:
            one()

    return step


def csp_retraining(bench: Bench) -> Step:
    """Published, a convolution over the channels of each band's signal; fused, on covariances as ours."""
    rows, size = torch.stack([bench.signals, bench.signals], 1), bench.size
    rows = rows @ rows.transpose(2, 3) / 1000 if bench.fused else rows
    count = min(8, bench.channels)
    spatial = nn.Conv2d(2, 2 * count, (bench.channels, 1), groups=2, bias=False)
    classifier = nn.Linear(2 * count, bench.classes)
    optimizer = adam(spatial, classifier)

    def objective(batch: Tensor, labels: Tensor) -> Tensor:
        filters = spatial.weight.view(2, count, -1)
        variances = (
            (torch.einsum("nbcd,bfd->nbfc", batch, filters) * filters).sum(3) if bench.fused else spatial(batch).var(3)
        )
        logits = classifier(variances.flatten(1).log())
        shares = (logits[size:] / 2.5).softmax(1)
        confusion = (shares * (1 + (shares * shares.log()).sum(1, keepdim=True).exp()).detach()).T @ shares
        confusion = confusion / confusion.sum(1, keepdim=True)
        return F.cross_entropy(logits[:size], labels[:size]) + (confusion.sum() - confusion.trace()) / bench.classes

    loss = bench.wrap(objective)
    return lambda: descend(optimizer, loss(*bench.draw(2 * size, rows)))


STEPS = {step.__name__: step for step in (drda, wdan, selective_mda, fbwada, csp_retraining)}


def build(name: str, shape: str, fused: bool, compiled: bool) -> Step:
    bench = Bench(name, shape, fused, torch.compile if compiled else lambda module: module)
    return STEPS.get(name, plain)(bench)
