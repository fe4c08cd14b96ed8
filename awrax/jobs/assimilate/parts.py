"""Cut the cells into parts that are analysed one by one, so that memory is bounded.

Cells that share a gauge or a footprint stay together, which makes the cut exact for the filter.
Where observations reach further, a part also runs a halo of its neighbours' cells.
"""

from math import ceil, log2
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from awrax.inputs.grids.domain import Domain
from awrax.jobs.assimilate.geography import Knots, knots_of
from awrax.jobs.assimilate.network import Network, Stations, Stretch
from awrax_calibration.assimilation.system import Footprints, Weighted
from awrax_kernels._tuning import VECTOR_LANES


class SiteGeometry(NamedTuple):
    """Where some sites lie in the whole domain."""

    weights: sparse.csr_array | None
    """`(cells, sites)`, or None where the sites are the cells."""
    reach: Weighted | None = None
    stations: Stations | None = None
    river_reach: Weighted | None = None


class Share(NamedTuple):
    """A part's cells, or its sites: its own, then its halo's, then repeats as padding."""

    numbers: np.ndarray
    own: int
    real: int

    @property
    def owned(self) -> np.ndarray:
        return self.numbers[: self.own]

    @property
    def is_real(self) -> np.ndarray:
        return np.arange(len(self.numbers)) < self.real

    def padded(self, length: int) -> "Share":
        numbers = np.pad(self.numbers, (0, length - self.real), "edge" if self.real else "constant")
        return self._replace(numbers=numbers)


class Sites(NamedTuple):
    """One layout within one part, in the part's own numbering."""

    share: Share
    footprints: Footprints | None
    reach: Weighted | None
    river_reach: Weighted | None = None


class Part(NamedTuple):
    cells: Share
    sets: list[Sites]
    outlets: Sites
    knots: Knots | None
    river: Stretch | None = None


def groups_of(size: int, links: list[sparse.csr_array]) -> np.ndarray:
    """A number from 0 for each cell, which is the same for cells that share a column of a link."""
    if not links:
        return np.arange(size)
    seen = sparse.hstack(links)
    graph = sparse.block_array([[None, seen], [seen.T, None]])
    labels = connected_components(graph, directed=False)[1][:size]
    return np.unique(labels, return_inverse=True)[1]


def make_parts(
    domain: Domain,
    group: np.ndarray,
    layouts: list[SiteGeometry],
    width: int,
    length: float,
    label: str,
) -> list[Part]:
    """Parts of about `width` cells. The last layout is the outlets', and `length` that of errors.

    Parts of like size are padded to one shape, so that few programs are compiled.
    """
    by_site = [None if each.weights is None else each.weights.tocsc() for each in layouts]
    classes: dict[int, list[int]] = {}
    parts = []
    for number, own in enumerate(_packed(domain, group, width)):
        halo = _halo(own, layouts, by_site)
        cells = Share(np.concatenate([own, halo]), len(own), len(own) + len(halo))
        *sets, outlets = (_sites(cells, *pair) for pair in zip(layouts, by_site, strict=True))
        parts.append(
            Part(cells, sets, outlets, knots_of(domain.keep(cells.numbers), length, label))
        )
        classes.setdefault(max(0, ceil(log2(len(own) / width))), []).append(number)
    for numbers in classes.values():
        for number, part in zip(numbers, _alike([parts[n] for n in numbers]), strict=True):
            parts[number] = part
    return parts


def routed_parts(
    domain: Domain,
    group: np.ndarray,
    layouts: list[SiteGeometry],
    width: int,
    length: float,
    label: str,
    network: Network,
) -> list[Part]:
    """Whole basins, with no halo. Each has a network of its own, so none is padded to another."""
    by_site = [None if each.weights is None else each.weights.tocsc() for each in layouts]
    parts = []
    for own in _packed(domain, group, width):
        cells = Share(own, len(own), len(own))
        *sets, outlets = (_sites(cells, *pair) for pair in zip(layouts, by_site, strict=True))
        (part,) = _alike([Part(cells, sets, outlets, knots_of(domain.keep(own), length, label))])
        if river := network.stretch(part.cells.numbers, len(own)):
            *sets, outlets = (
                _on_river(sites, layout, river.segments)
                for sites, layout in zip([*part.sets, part.outlets], layouts, strict=True)
            )
            part = part._replace(sets=sets, outlets=outlets, river=river)
        parts.append(part)
    return parts


def _on_river(sites: Sites, layout: SiteGeometry, segments: np.ndarray) -> Sites:
    numbers, none = sites.share.numbers, np.zeros((0, len(segments)), np.int32)
    sites = sites._replace(river_reach=Weighted(none, none.astype(float)))
    if layout.stations:
        segment, held = _positions(layout.stations.segment[numbers], segments)
        depth = layout.stations.depth[numbers] * held
        site = np.arange(len(numbers), dtype=np.int32)
        sites = sites._replace(footprints=Footprints(site, segment, depth))
    if reach := layout.river_reach:
        index, held = _positions(reach.index[:, segments], numbers)
        sites = sites._replace(river_reach=Weighted(index, reach.weight[:, segments] * held))
    return sites


def _packed(domain: Domain, group: np.ndarray, width: int) -> list[np.ndarray]:
    """Whole groups, along a Z-curve: a part is then compact, and tiles are finished in turn."""
    place = np.zeros(domain.size, np.int64)
    for bit in range(max(domain.shape).bit_length()):
        for axis, at in enumerate(domain.cells):
            place |= (at.astype(np.int64) >> bit & 1) << (len(domain.cells) * bit + axis)
    first = np.full(group.max() + 1, np.iinfo(np.int64).max)
    np.minimum.at(first, group, place)
    order = np.argsort(first[group], kind="stable")
    ends = [*np.flatnonzero(np.diff(group[order])) + 1, domain.size]
    packed, start, stop = [], 0, 0
    for end in ends:
        if end - start > width and stop > start:
            packed.append(order[start:stop])
            start = stop
        stop = end
    return [np.sort(each) for each in (*packed, order[start:])]


def _halo(
    own: np.ndarray, layouts: list[SiteGeometry], by_site: list[sparse.csc_array]
) -> np.ndarray:
    """The other cells that are seen by the sites which reach these."""
    seen = [own]
    for (_, reach, *_), weights in zip(layouts, by_site, strict=True):
        if reach is not None:
            sites = np.unique(reach.index[:, own][reach.weight[:, own] > 0])
            seen.append(sites if weights is None else weights[:, sites].indices)
    return np.setdiff1d(np.concatenate(seen), own)


def _sites(cells: Share, layout: SiteGeometry, by_site: sparse.csc_array | None) -> Sites:
    """Those that lie wholly within a part."""
    share, footprints, reach = cells, None, None
    if layout.weights is not None and by_site is not None:
        pairs = layout.weights[cells.numbers].tocoo()
        sites, counts = np.unique(pairs.col, return_counts=True)
        own = np.unique(pairs.col[pairs.row < cells.own])
        others = np.setdiff1d(sites[counts == np.diff(by_site.indptr)[sites]], own)
        share = Share(np.concatenate([own, others]), len(own), len(own) + len(others))
        site, held = _positions(pairs.col, share.numbers)
        footprints = Footprints(site[held], pairs.row[held].astype(np.int32), pairs.data[held])
    if layout.reach is not None:
        index, held = _positions(layout.reach.index[:, cells.numbers], share.numbers)
        reach = Weighted(index, layout.reach.weight[:, cells.numbers] * held)
    return Sites(share, footprints, reach)


def _positions(wanted: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each lies among some numbers, and whether it does."""
    if not len(among):
        return np.zeros(wanted.shape, np.int32), np.zeros(wanted.shape, bool)
    order = np.argsort(among)
    found = order[np.searchsorted(among, wanted, sorter=order).clip(max=len(among) - 1)]
    return found.astype(np.int32), among[found] == wanted


def _alike(parts: list[Part]) -> list[Part]:
    width = VECTOR_LANES * ceil(max(part.cells.real for part in parts) / VECTOR_LANES)
    by_layout = zip(*([*part.sets, part.outlets] for part in parts), strict=True)
    sites = zip(*(_sites_alike(list(each), width) for each in by_layout), strict=True)
    knot_count = max(len(part.knots.ids) if part.knots else 0 for part in parts)
    padded = []
    for (cells, _, _, knots, _), (*sets, outlets) in zip(parts, sites, strict=True):
        if knots:
            blend = _widened(knots.index, width), _widened(knots.weight.astype(np.float32), width)
            knots = Knots(*blend, _widened(knots.ids, knot_count))
        padded.append(Part(cells.padded(width), sets, outlets, knots))
    return padded


def _sites_alike(each_part: list[Sites], width: int) -> list[Sites]:
    count = max(1, *(each.share.real for each in each_part))
    pairs = max(1, *(len(each.footprints.site) if each.footprints else 0 for each in each_part))
    return [
        Sites(
            share.padded(count if footprints else width),
            footprints and Footprints(*(_widened(each, pairs) for each in footprints)),
            reach and Weighted(*(_widened(each, width) for each in reach)),
        )
        for share, footprints, reach, _ in each_part
    ]


def _widened(values: np.ndarray, length: int) -> np.ndarray:
    """With zeros, which as weights leave the padding out."""
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, length - values.shape[-1])])
