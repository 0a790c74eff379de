"""Sums over batches of streamlines: connectivity matrices and track density."""

from collections.abc import Iterable, Sequence
from typing import Protocol

import numpy as np

from aidamri_bids.dwi.tracking import Streamlines
from aidamri_bids.imaging.kernels import at, kernel
from aidamri_bids.parallel import thread_map

RULES = ("pass", "end")


class Sink(Protocol):
    """Whatever sums or stores streamlines, batch by batch."""

    def add(self, batch: Streamlines) -> None: ...


def collect(rounds: Iterable[list[Streamlines]], sinks: Sequence[Sink], threads: int = 1) -> int:
    """Give every batch to every sink, in order.

    Parameters
    ----------
    rounds
        Lists of batches, as `Tracker.rounds` yields them.
    sinks, threads
        The sinks of one round work side by side, on up to `threads` threads.

    Returns
    -------
    int
        The number of streamlines.
    """
    count = 0
    for batches in rounds:

        def feed(sink: Sink, batches: list[Streamlines] = batches) -> None:
            for batch in batches:
                sink.add(batch)

        thread_map(feed, sinks, threads)
        count += sum(map(len, batches))
    return count


class Connectome:
    """Matrices for labels 1 to `regions`, of all streamlines or of those that enter `through`.

    `pass` counts a streamline once for each pair of regions that it enters, and on the diagonal
    for each region. `end` counts it for the regions of its two end voxels.
    """

    def __init__(
        self,
        labels: np.ndarray,
        regions: int,
        through: np.ndarray | None = None,
        means: bool = True,
    ) -> None:
        if labels.min() < 0 or labels.max() > regions:
            raise ValueError(f"labels run past the {regions} regions of their table")
        self.labels = np.ascontiguousarray(labels, np.int32).ravel()
        self.means = means
        self.through = None if through is None else np.ascontiguousarray(through)
        # Rule, region, region, then the count and the sums of FA and length.
        self.sums = np.zeros((2, regions, regions, 3 if means else 1))

    def add(self, batch: Streamlines) -> None:
        """Count a batch."""
        chosen = np.ones(len(batch), bool) if self.through is None else batch.touching(self.through)
        values = np.column_stack([np.ones(len(batch)), batch.mean_fa, batch.length_mm])
        scratch = np.full((2, self.sums.shape[1] + 1), -1, np.int32)
        _connect(batch.voxels, batch.voxel_starts, chosen, values, self.labels, scratch, self.sums)

    def count(self, rule: str) -> np.ndarray:
        """The symmetric matrix of streamlines, by one of `RULES`."""
        return self._total(rule, 0)

    def mean_fa(self, rule: str) -> np.ndarray:
        """The mean over each pair's streamlines of the FA along them."""
        return self._mean(rule, 1)

    def mean_length_mm(self, rule: str) -> np.ndarray:
        """The mean length of each pair's streamlines."""
        return self._mean(rule, 2)

    def _total(self, rule: str, column: int) -> np.ndarray:
        sums = self.sums[RULES.index(rule), ..., column]
        return sums + sums.T - np.diag(sums.diagonal())

    def _mean(self, rule: str, column: int) -> np.ndarray:
        """NaN for a pair that no streamline joins."""
        count = self.count(rule)
        return self._total(rule, column) / np.where(count > 0, count, np.nan)


def connection_density(
    counts: np.ndarray, volumes_mm3: np.ndarray, seeds_per_mm3: float
) -> np.ndarray:
    """Counts without their dependence on the number of seeds and on the regions' size.

    A count over the seed density is the volume of brain from which streamlines join the pair. It is
    divided by the pair's mean size, after Hagmann et al. (2008), PLoS Biol 6:e159.

    Parameters
    ----------
    counts
        (regions, regions) streamlines.
    volumes_mm3
        Each region's volume in the label image that the streamlines were counted in.
    seeds_per_mm3
        The seeds that were tried, over the volume in which they lay.

    Returns
    -------
    np.ndarray
        Without a unit; NaN where there is no region or no seed.
    """
    expected = seeds_per_mm3 * (volumes_mm3[:, None] + volumes_mm3) / 2
    return counts / np.where(expected > 0, expected, np.nan)


class Density:
    """The number of streamlines that enter each voxel."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.counts = np.zeros(shape, np.int32)
        self._last_seen = np.full(self.counts.size, -1, np.int64)
        self._streamlines = 0

    def add(self, batch: Streamlines) -> None:
        flat = self.counts.reshape(-1)
        _visit(batch.voxels, batch.voxel_starts, self._streamlines, self._last_seen, flat)
        self._streamlines += len(batch)


@kernel()
def _connect(
    voxels: np.ndarray,
    starts: np.ndarray,
    chosen: np.ndarray,
    values: np.ndarray,
    labels: np.ndarray,
    scratch: np.ndarray,
    sums: np.ndarray,
) -> None:
    last_seen, met = scratch[0], scratch[1]
    _, regions, _, columns = sums.shape
    passing, ending = sums[0].reshape(-1), sums[1]
    for n in range(len(chosen)):
        if not chosen[n]:
            continue
        found = 0
        last_seen[0] = n
        for visit in range(starts[n], starts[n + 1]):
            label = np.uint32(labels[np.uint32(voxels[at(visit)])])
            met[at(found)] = label - 1
            found += last_seen[label] != n
            last_seen[label] = n
        count, fa, length = values[n, 0], values[n, 1], values[n, 2]
        for a in range(found):
            row = met[at(a)] * regions
            for b in range(a + 1):
                cell = (row + met[at(b)]) * columns
                passing[at(cell)] += count
                if columns > 1:
                    passing[at(cell + 1)] += fa
                    passing[at(cell + 2)] += length
        one, other = labels[voxels[starts[n]]], labels[voxels[starts[n + 1] - 1]]
        if one > 0 and other > 0:
            for column in range(columns):
                ending[one - 1, other - 1, column] += values[n, column]


@kernel()
def _visit(
    voxels: np.ndarray, starts: np.ndarray, first: int, last_seen: np.ndarray, counts: np.ndarray
) -> None:
    for n in range(len(starts) - 1):
        for visit in range(starts[n], starts[n + 1]):
            voxel = voxels[visit]
            counts[voxel] += last_seen[voxel] != first + n
            last_seen[voxel] = first + n
