"""Run a power study: shard the replicates over all devices, a chunk at a time."""

import hashlib
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array

from jaxmon.errors import JaxmonError, JaxmonWarning
from jaxmon.models._excitation import Excitation
from jaxmon.models._simulation import Simulator, prepare
from jaxmon.models._systems import StateSpace
from jaxmon.monitoring._progress import progress_bar
from jaxmon.studies._forecast import by_size, design_subsets, predicted_power, study_setup
from jaxmon.studies._replicate import Group, Plan, Simulate, Statistic, World, replicate
from jaxmon.studies._results import Power
from jaxmon.studies._setup import Setup
from jaxmon.studies._study import Study

_LEVELS = np.concatenate([np.outer(10.0 ** np.arange(-4, -1), [1, 1.5, 2, 3, 5, 7]).ravel(), np.arange(2, 20) / 20])
_CHUNK_SECONDS = 1.0
_SINGLE_PRECISION_NOISE = 0.01  # With this much sensor noise, float32 rounding in the signals is far below it.


class Counts(NamedTuple):
    """The fields of `Power` that add up over replicates."""

    alarms: Any
    named: Any
    isolated: Any
    failed: Any


def power(
    study: Study,
    *,
    simulator: Simulate | None = None,
    statistic: Statistic | None = None,
    memory: float = 2**29,
    resume: Power | None = None,
    callback: Callable[[Power], object] | None = None,
    progress: bool = True,
) -> Power:
    """Estimate the probability of an alarm for every damage, sensor subset and record length.

    Each replicate simulates a reference and one record a damage, once, and runs the kernels of `check` on every
    subset and every length. Replicates are sharded over all of `jax.devices()`, on every host.

    Args:
        study: What to simulate.
        simulator: A JAX function `(system, key, samples) -> signal`, in place of `jaxmon.models.simulate`.
        statistic: A JAX function `(true_modes, reference_signal, signal) -> p_value`, in place of the default test.
            The channels of a subset come in ascending order.
        memory: The bytes that the working arrays may take on each device.
        resume: An earlier result of the same study, to be carried on to `study.replicates`.
        callback: Called with the result so far after each chunk of replicates, to store it for instance.
        progress: Show a progress bar on long work.

    Raises:
        JaxmonError: If the study cannot be run, or `resume` is of another study.
    """
    with jax.enable_x64(True):
        plan, world, moved, result = prepare_study(study, simulator, statistic, progress)
        result = _resumed(result, resume, study.replicates)
        plan, batch = fit_in_memory(plan, world, memory, study.replicates)
        mesh = Mesh(np.array(jax.devices()), ("replicates",))
        everywhere = NamedSharding(mesh, PartitionSpec())
        share = lambda value: jax.make_array_from_process_local_data(everywhere, np.asarray(value))  # noqa: E731
        arguments = jax.tree.map(share, (world, moved, result.levels, study.seed))
        subsets = np.argsort(np.concatenate(list(by_size(study.subsets))))
        lengths = np.argsort(np.argsort(study.lengths))
        rounds = 1
        with progress_bar("simulating", study.replicates, "replicate", progress and not jax.process_index()) as bar:
            bar.add(result.replicates)
            while (start := result.replicates) < study.replicates:
                stop, began = min(start + rounds * batch * mesh.size, study.replicates), time.monotonic()
                counts = jax.device_get(count_replicates(plan, batch, mesh, *arguments, share(start), share(stop)))
                added = {
                    name: getattr(result, name) + new[:, subsets][:, :, lengths]
                    for name, new in counts._asdict().items()
                }
                result = replace(result, replicates=stop, **added)
                if callback is not None:
                    callback(result)
                bar.add(stop - start)
                rounds = _agreed(int(np.clip(rounds * _CHUNK_SECONDS / (time.monotonic() - began), 1, 8 * rounds)))
    if result.failed.any():
        message = f"{result.failed.sum()} tests gave no p-value, and count as no alarm; see `failed` in the cells"
        warnings.warn(message, JaxmonWarning, stacklevel=2)
    return result


def prepare_study(
    study: Study, simulator: Simulate | None = None, statistic: Statistic | None = None, progress: bool = False
) -> tuple[Plan, World, np.ndarray, Power]:
    """Return the plan, the arrays, the modes that each damage moves, and a result of no replicates."""
    setup = study_setup(study)
    designs = design_subsets(study, setup, progress)
    stack = lambda trees: jax.tree.map(lambda *leaves: np.stack(leaves), *trees)  # noqa: E731
    groups = tuple(
        stack([Group(designs[i].channels, designs[i].gains) for i in group]) for group in by_size(study.subsets)
    )
    single = study.noise >= _SINGLE_PRECISION_NOISE and statistic is None
    systems, modes = jax.device_get((setup.systems, setup.sensed.modes))
    # Channels of unit variance keep single precision clear of overflow, whatever the model's units.
    scale = np.asarray(setup.scale) if simulator is None and statistic is None else np.ones(len(setup.channels))
    unit = systems._replace(observation=systems.observation / scale[:, None], noise=systems.noise / scale)
    simulators = _prepare(unit, study.excitation, np.float32 if single else np.float64)
    world = World(
        systems, simulators, setup.scale / scale, jax.tree.map(lambda m: m[0], modes), groups, np.asarray(study.alpha)
    )  # type: ignore[arg-type]
    lengths = tuple(map(int, study.lengths))
    plan = Plan(
        setup.lags,
        tuple(sorted(lengths)),
        int(study.reference_length),
        study.excitation,
        study.identify,
        simulator,
        statistic,
    )

    shifts = abs(abs(modes.poles) / abs(modes.poles[0]) - 1)
    moved = (shifts >= 0.1 * shifts.max(axis=1, keepdims=True)) & (shifts > 1e-9)
    predicted = None
    if statistic is None:
        powers = [predicted_power(designed.predictions, np.array(lengths, float), study.alpha) for designed in designs]
        predicted = np.stack(powers, axis=1)
    levels, cells = np.union1d(_LEVELS.round(12), [study.alpha]), (len(setup.damages), len(designs), len(lengths))
    counts = (np.zeros(cells + extra, int) for extra in [(len(levels),), (setup.modes,), (), ()])
    seen = np.array([designed.gains.free[0] for designed in designs])
    labels = setup.damages, study.subsets, lengths, np.asarray(modes.frequencies(study.fs)[0])
    return (
        plan,
        world,
        moved,
        Power(*labels, seen, predicted, float(study.alpha), 0, levels, *counts, _fingerprint(study, setup, plan)),
    )  # type: ignore[call-arg]


@partial(jax.jit, static_argnames=("excitation", "dtype"))
def _prepare(systems: StateSpace, excitation: Excitation, dtype: Any) -> Simulator:
    return lax.map(lambda system: prepare(system, excitation, dtype), systems)


def fit_in_memory(plan: Plan, world: World, memory: float, replicates: int) -> tuple[Plan, int]:
    """Choose how many subsets and replicates are vectorised at once, from the size of their working arrays."""
    channels, modes = len(world.scale), len(world.modes.poles)
    size = max(group.channels.shape[1] for group in world.groups)
    blocks = sum(int(plan.cut(lengths)[1][-1]) for lengths in [plan.lengths, (plan.reference_length,)])
    shared = 8 * blocks * (plan.lags + 1) * channels**2 + 2**22
    each = 8 * (3 * blocks * (plan.lags + 1) * size**2 + 10 * len(plan.lengths) * (2 * modes * (size + 1)) ** 2)
    if plan.simulate or plan.statistic:
        shared += 32 * (plan.reference_length + plan.lengths[-1]) * (channels + 2 * modes)
    if shared + each > memory:
        raise JaxmonError(
            f"one replicate needs about {(shared + each) / 2**20:.0f} MiB, and the budget is {memory / 2**20:.0f} MiB; "
            "raise it with --memory, or study fewer sensors or a narrower range of lengths"
        )
    if jax.default_backend() == "cpu":  # Batches only spill out of the cache there.
        return plan, 1
    subsets = int(min(max(len(group.channels) for group in world.groups), (memory - shared) // each))
    batch = min(memory // (shared + subsets * each), -(-replicates // jax.device_count()))
    return replace(plan, subset_batch=subsets), int(batch)


@partial(jax.jit, static_argnames=("plan", "batch", "mesh"))
def count_replicates(
    plan: Plan,
    batch: int,
    mesh: Mesh,
    world: World,
    moved: Array,
    levels: Array,
    seed: Array,
    start: Array,
    stop: Array,
) -> Counts:
    """Count over replicates `start` to `stop`. Each has its own key, so it does not matter who runs which."""

    def count(world: World, moved: Array, levels: Array, seed: Array, index: Array) -> Counts:
        p_values, named = replicate(plan, world, jax.random.fold_in(jax.random.key(seed, impl="threefry4x32"), index))
        isolated = named.any(axis=-1) & ~(named & ~moved[:, None, None]).any(axis=-1)
        return Counts(p_values[..., None] < levels[None, None, None], named, isolated, jnp.isnan(p_values))

    def on_device(start: Array, stop: Array, *arguments: Any) -> Counts:
        def one_round(number: Array, total: Counts) -> Counts:
            indices = start + (number * mesh.size + lax.axis_index("replicates")) * batch + jnp.arange(batch)
            one = partial(count, *arguments)
            counts = jax.vmap(one)(indices) if batch > 1 else lax.map(one, indices)
            return jax.tree.map(
                lambda old, new: old + jnp.tensordot((indices < stop).astype(int), new.astype(int), 1), total, counts
            )

        cells = (len(moved), sum(len(group.channels) for group in world.groups), len(plan.lengths))
        zeros = Counts(*(jnp.zeros(cells + extra, int) for extra in [levels.shape, moved.shape[1:], (), ()]))
        return lax.psum(lax.fori_loop(0, -(-(stop - start) // (batch * mesh.size)), one_round, zeros), "replicates")

    whole = PartitionSpec()
    sharded = jax.shard_map(on_device, mesh=mesh, in_specs=whole, out_specs=whole, check_vma=False)
    return sharded(start, stop, world, moved, levels, seed)


def _resumed(fresh: Power, earlier: Power | None, replicates: int) -> Power:
    if earlier is not None and earlier.fingerprint != fresh.fingerprint:
        raise JaxmonError("the result to resume is of another study; start afresh under another name")
    if earlier is not None and earlier.replicates > replicates:
        raise JaxmonError(f"the result to resume has {earlier.replicates} replicates already; ask for at least as many")
    result = earlier or fresh
    counts = _agreed(Counts(result.alarms, result.named, result.isolated, result.failed))
    return replace(result, replicates=_agreed(result.replicates), **counts._asdict())


def _agreed(value: Any) -> Any:
    """The first host's value, on every host."""
    if jax.process_count() == 1:
        return value
    shared = multihost_utils.broadcast_one_to_all(value)
    return int(shared) if isinstance(value, int) else jax.tree.map(np.asarray, shared)


def _fingerprint(study: Study, setup: Setup, plan: Plan) -> str:
    functions = [getattr(function, "__qualname__", function and "?") for function in (plan.simulate, plan.statistic)]
    settings = (
        replace(plan, simulate=None, statistic=None),
        functions,
        setup.damages,
        study.subsets,
        tuple(map(int, study.lengths)),
    )
    physics = np.asarray(setup.sensed.covariances)[:, :3].sum(axis=(2, 3)), abs(np.asarray(setup.sensed.modes.poles))
    numbers = [f"{value:.5e}" for values in physics for value in values.ravel()]
    return hashlib.sha256(repr((settings, numbers, float(study.alpha), int(study.seed))).encode()).hexdigest()[:16]
