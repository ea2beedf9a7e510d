"""neuraloperator's FNO and DeepXDE's DeepONet, trained for a given time.

Both get solutions scaled to unit variance, and a learning rate that falls to zero as the time runs out.
"""

import contextlib
import io
import math
import time
from collections.abc import Callable

import deepxde
import numpy as np
import torch
from neuralop import LpLoss
from neuralop.models import FNO

from pgvarmion.data.dataset import Dataset
from pgvarmion.geometry.kronecker import flat
from pgvarmion.spaces.nodal import interpolant

Predictor = Callable[[Dataset], np.ndarray]
BATCH = 32


def _anneal(optimizer: torch.optim.Optimizer, peak: float, deadline: float, seconds: float) -> bool:
    """Set the learning rate on a cosine in time; whether any time is left."""
    left = max(0, deadline - time.perf_counter()) / seconds
    optimizer.param_groups[0]["lr"] = peak * (1 - math.cos(math.pi * left)) / 2
    return left > 0


def neuraloperator_fno(data: Dataset, seconds: float, rate: float) -> Predictor:
    """AdamW on the relative L2 loss. Neither field is periodic, so the domain is padded."""
    layout, scale = data.layout, float(data.u.std())

    def on_nodes(samples: Dataset) -> torch.Tensor:
        f = interpolant(samples.f, layout.sensors, layout.box).on(layout.nodes)
        return torch.tensor(f[:, None] / data.f.std(), dtype=torch.float32)

    torch.manual_seed(0)
    f, u = on_nodes(data), torch.tensor(data.u[:, None] / scale, dtype=torch.float32)
    modes = (32,) if layout.dimension == 1 else (16, 16)
    model = FNO(n_modes=modes, in_channels=1, out_channels=1, hidden_channels=16, domain_padding=0.1)
    optimizer, loss = torch.optim.AdamW(model.parameters(), weight_decay=1e-4), LpLoss(d=layout.dimension, p=2)
    deadline = time.perf_counter() + seconds
    while _anneal(optimizer, rate, deadline, seconds):
        batch = torch.randint(len(f), (BATCH // layout.dimension**2,))
        optimizer.zero_grad()
        loss(model(f[batch]), u[batch]).backward()
        optimizer.step()

    def predict(tests: Dataset) -> np.ndarray:
        with torch.no_grad():
            return scale * torch.cat([model(part) for part in on_nodes(tests).split(BATCH)]).numpy()

    return predict


def deepxde_deeponet(data: Dataset, seconds: float, rate: float) -> Predictor:
    """DeepONetCartesianProd with ReLU and Adam, as in DeepXDE's operator demos, at twice their width."""
    scale, nodes = float(data.u.std()), data.layout.nodes.points.astype(np.float32)
    f, u = flat(data.f).astype(np.float32), flat(data.u / scale).astype(np.float32)
    deadline = time.perf_counter() + seconds

    class Annealing(deepxde.callbacks.Callback):
        def on_batch_begin(self) -> None:
            self.model.stop_training = not _anneal(self.model.opt, rate, deadline, seconds)

    deepxde.config.set_random_seed(0)
    # DeepXDE wants test data for its log; it gets training samples.
    triples = deepxde.data.TripleCartesianProd((f, nodes), u, (f[:4], nodes), u[:4])
    widths = [f.shape[1], 80, 80], [nodes.shape[1], 80, 80, 80]
    model = deepxde.Model(triples, deepxde.nn.DeepONetCartesianProd(*widths, "relu", "Glorot normal"))
    with contextlib.redirect_stdout(io.StringIO()):
        model.compile("adam", lr=rate)
        model.train(iterations=10**9, batch_size=4 * BATCH, display_every=10**9, callbacks=[Annealing()])
    return lambda tests: scale * model.predict((flat(tests.f).astype(np.float32), nodes))


def neuraloperator_fno_with_fields(data: Dataset, most_seconds: float) -> tuple[Predictor, int]:
    """And its number of epochs. It stops early if the last 50 samples, which it never trains on, stop gaining."""
    layout, scale = data.layout, float(data.u.std())

    def channels(samples: Dataset) -> torch.Tensor:
        fields = [layout.fields[name].centred(values) for name, values in samples.fields.items()]
        return torch.tensor(np.stack([samples.f / data.f.std(), *fields], axis=1), dtype=torch.float32)

    torch.manual_seed(0)
    given, u = channels(data), torch.tensor(data.u[:, None] / scale, dtype=torch.float32)
    model = FNO(n_modes=(16, 16), in_channels=given.shape[1], out_channels=1, hidden_channels=24, domain_padding=0.1)
    optimizer, loss = torch.optim.AdamW(model.parameters(), weight_decay=1e-4), LpLoss(d=2, p=2)
    deadline, epochs, stalled = time.perf_counter() + most_seconds, 0, 0
    best: tuple[float, dict[str, torch.Tensor]] = math.inf, {}
    while stalled < 10 and time.perf_counter() < deadline:
        for batch in torch.randperm(len(u) - 50).split(8):
            if _anneal(optimizer, 5e-3, deadline, most_seconds):
                optimizer.zero_grad()
                loss(model(given[batch]), u[batch]).backward()
                optimizer.step()
        with torch.no_grad():
            error = float(loss(model(given[-50:]), u[-50:]))
        epochs, stalled = epochs + 1, 0 if error < best[0] else stalled + 1
        best = best if stalled else (error, {name: each.detach().clone() for name, each in model.named_parameters()})

    def predict(tests: Dataset) -> np.ndarray:
        with torch.no_grad():
            return scale * torch.func.functional_call(model, best[1], channels(tests)).numpy()

    return predict, epochs
