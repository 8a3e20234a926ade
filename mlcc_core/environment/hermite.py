"""The potential of many Gaussian multipoles: McMurchie and Davidson, J. Comput. Phys. 26, 218 (1978).

The Hermite functions are those of `basis.hermite`. The loops release the GIL, and the innermost ones run
over sources, so that they vectorise.
"""

import math

import numpy as np

from mlcc_core.basis.hermite import boys_function, index_of, powers, recursion
from mlcc_core.model.records import Array
from mlcc_core.runtime.compiled import compiled

MAX_DEGREE = 14  # two i shells and a quadrupole
MOMENTS = 10
BATCH = 128  # sources
# From this argument on the Boys function has its asymptotic form to 1e-12: charges no longer overlap.
APART = 25.0
STEP, TERMS = 0.05, 6  # of the Boys function's table and Taylor series

POWERS, RECURSION = powers(MAX_DEGREE), recursion(MAX_DEGREE)
INDEX = index_of(np.moveaxis(np.indices((MAX_DEGREE + 1,) * 3), 0, -1))
SUMS = index_of(POWERS[:, None] + POWERS[:MOMENTS])
BOYS = boys_function(MAX_DEGREE + TERMS, STEP * np.arange(round(APART / STEP) + 2))


@compiled(inline="always")
def _count(degree: int) -> int:
    return (degree + 1) * (degree + 2) * (degree + 3) // 6


@compiled(fastmath=True, error_model="numpy")
def _add_batch(degree: int, size: int, batch: Array, work: Array, out: Array) -> None:
    """Add the energy of each Hermite function up to `degree` with the first `size` sources of `batch`.

    Its rows are the three components of the separation, the reduced exponent, and the moments.
    """
    top = degree + 2
    for k in range(size):
        inverse = 1.0 / (batch[0, k] ** 2 + batch[1, k] ** 2 + batch[2, k] ** 2 + 1e-20)
        work[top + 1, 0, k], work[0, 0, k] = inverse, math.sqrt(inverse)
    for n in range(top):
        for k in range(size):
            work[n + 1, 0, k] = -(2 * n + 1) * work[n, 0, k] * work[top + 1, 0, k]
    for k in range(size):
        if batch[3, k] < APART * work[top + 1, 0, k]:
            argument = batch[3, k] / work[top + 1, 0, k]
            row = int(argument / STEP + 0.5)
            shift, factor = row * STEP - argument, 2 * math.sqrt(batch[3, k] / math.pi)
            for n in range(top + 1):
                value = BOYS[row, n + TERMS - 1]
                for term in range(TERMS - 1, 0, -1):
                    value = BOYS[row, n + term - 1] + value * shift * (1.0 / term)
                work[n, 0, k] = factor * value
                factor *= -2 * batch[3, k]
    for n in range(top - 1, -1, -1):
        for index in range(1, _count(top - n)):
            along, power = batch[RECURSION[index, 0]], float(RECURSION[index, 1])
            once, twice = work[n + 1, RECURSION[index, 2]], work[n + 1, RECURSION[index, 3]]
            target = work[n, index]
            for k in range(size):
                target[k] = along[k] * once[k] + power * twice[k]
    r = work[0]
    for index in range(_count(degree)):
        s, total = SUMS[index], 0.0
        s0, s1, s2, s3, s4, s5, s6, s7, s8, s9 = s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7], s[8], s[9]
        for k in range(size):
            total += (
                batch[4, k] * r[s0, k] - batch[5, k] * r[s1, k] - batch[6, k] * r[s2, k]
                - batch[7, k] * r[s3, k] + batch[8, k] * r[s4, k] + batch[9, k] * r[s5, k]
                + batch[10, k] * r[s6, k] + batch[11, k] * r[s7, k] + batch[12, k] * r[s8, k]
                + batch[13, k] * r[s9, k]
            )  # fmt: skip
        out[index] += total


@compiled(fastmath=True, error_model="numpy")
def _potential(
    degree: int, centre: Array, exponent: float, sources: tuple, batch: Array, work: Array, out: Array
) -> None:
    """The energy of each Hermite function at `centre` with all sources.

    A site's Gaussians come widest first. From the first that does not reach the function, they act as
    one point multipole, their `tails`.
    """
    sites, starts, widths, moments, tails = sources
    out[: _count(degree)] = 0.0
    size, width = 0, 1.0 / exponent
    for site in range(len(sites)):
        x, y, z = centre[0] - sites[site, 0], centre[1] - sites[site, 1], centre[2] - sites[site, 2]
        reach = (x * x + y * y + z * z) / APART - width
        for source in range(starts[site], starts[site + 1]):
            batch[0, size], batch[1, size], batch[2, size] = x, y, z
            last = widths[source] <= reach
            batch[3, size] = exponent if last else 1.0 / (width + widths[source])
            for moment in range(MOMENTS):
                batch[4 + moment, size] = tails[source, moment] if last else moments[source, moment]
            size += 1
            if size == BATCH:
                _add_batch(degree, size, batch, work, out)
                size = 0
            if last:
                break
    _add_batch(degree, size, batch, work, out)


@compiled()
def derivatives(
    points: Array, widths: Array, degree: int, sources: tuple, starts: Array, hidden: Array
) -> Array:
    """The energy of each Hermite function up to `degree`, of the given width, at each point.

    Point k does not see the sources hidden[starts[k]:starts[k + 1]], which are changed and restored.
    """
    batch, work = np.empty((4 + MOMENTS, BATCH)), np.empty((degree + 4, _count(degree + 2), BATCH))
    out, moments, tails = np.empty((len(points), _count(degree))), sources[3], sources[4]
    for point in range(len(points)):
        unseen = hidden[starts[point] : starts[point + 1]]
        kept_moments, kept_tails = moments[unseen], tails[unseen]
        moments[unseen] = tails[unseen] = 0.0
        _potential(degree, points[point], 1 / max(widths[point], 1e-16), sources, batch, work, out[point])
        moments[unseen], tails[unseen] = kept_moments, kept_tails
    return out


@compiled()
def concentric_derivatives(centre: Array, widths: Array, near: Array, sources: tuple) -> Array:
    """As `derivatives` of degree 2, for falling `widths` at one centre and sites of one source each.

    The sites come nearest first, and function k reaches the first near[k]. To the others all look alike.
    """
    sites, starts, own_widths, moments, tails = sources
    batch, work = np.empty((4 + MOMENTS, BATCH)), np.empty((6, _count(4), BATCH))
    out, far, shell, end = np.empty((len(widths), MOMENTS)), np.zeros(MOMENTS), np.empty(MOMENTS), len(sites)
    for k in range(len(widths)):
        n = near[k]
        passed = (sites[n:end], starts, own_widths[n:end], moments[n:end], tails[n:end])
        _potential(2, centre, 1e16, passed, batch, work, shell)
        far += shell
        end = n
        reached = (sites[:n], starts, own_widths[:n], moments[:n], tails[:n])
        _potential(2, centre, 1 / max(widths[k], 1e-16), reached, batch, work, out[k])
        out[k] += far
    return out


@compiled()
def _expand(la: int, lb: int, from_a: Array, from_b: Array, exponent: float, e: Array) -> None:
    """e[axis, i, j, t]: the share of Hermite function t in the product of the powers i and j."""
    e[:, : la + 1, : lb + 1] = 0.0
    for axis in range(3):
        e[axis, 0, 0, 0] = 1.0
        for i in range(la + 1):
            for j in range(0 if i else 1, lb + 1):
                lower = e[axis, i, j - 1] if j else e[axis, i - 1, 0]
                offset = from_b[axis] if j else from_a[axis]
                for t in range(i + j + 1):
                    raised = lower[t - 1] / (2 * exponent) if t else 0.0
                    e[axis, i, j, t] = raised + offset * lower[t] + (t + 1) * lower[t + 1]


@compiled()
def fill_potential(i: int, basis: tuple, sources: tuple, cutoff: float, out: Array) -> None:
    """Add (μ|V|ν) over Cartesian AOs, for μ in shell `i` and ν in the same or an earlier shell.

    Products of primitives whose charge, times both `weights`, is below `cutoff` are left out.
    """
    centres, momenta, contractions, firsts, exponents, coefficients, weights, offsets = basis
    highest = momenta.max()
    batch = np.empty((4 + MOMENTS, BATCH))
    work = np.empty((2 * highest + 4, _count(2 * highest + 2), BATCH))
    field, e = np.empty(_count(2 * highest)), np.empty((3, highest + 1, highest + 1, 2 * highest + 2))
    centre, from_a, from_b = np.empty(3), np.empty(3), np.empty(3)
    for j in range(i + 1):
        la, lb = momenta[i], momenta[j]
        na, nb = (la + 1) * (la + 2) // 2, (lb + 1) * (lb + 2) // 2
        squared = 0.0
        for axis in range(3):
            squared += (centres[i, axis] - centres[j, axis]) ** 2
        for a in range(firsts[i], firsts[i + 1]):
            for b in range(firsts[j], firsts[j + 1]):
                exponent = exponents[a] + exponents[b]
                decay = exponents[a] * exponents[b] / exponent * squared
                if decay > 60.0:
                    continue
                charge = math.exp(-decay) * (math.pi / exponent) ** 1.5
                arm_a = (1 / exponent + squared * (exponents[b] / exponent) ** 2) ** (la / 2)
                arm_b = (1 / exponent + squared * (exponents[a] / exponent) ** 2) ** (lb / 2)
                if charge * arm_a * arm_b * weights[a] * weights[b] < cutoff:
                    continue
                for axis in range(3):
                    from_a[axis] = exponents[b] / exponent * (centres[j, axis] - centres[i, axis])
                    centre[axis] = centres[i, axis] + from_a[axis]
                    from_b[axis] = centre[axis] - centres[j, axis]
                _potential(la + lb, centre, exponent, sources, batch, work, field)
                _expand(la, lb, from_a, from_b, exponent, e)
                for m in range(na):
                    for n in range(nb):
                        value = charge * _contract(
                            e, POWERS[_count(la - 1) + m], POWERS[_count(lb - 1) + n], field
                        )
                        for c in range(contractions[i]):
                            for d in range(contractions[j]):
                                out[offsets[i] + c * na + m, offsets[j] + d * nb + n] += (
                                    value * coefficients[a, c] * coefficients[b, d]
                                )


@compiled(inline="always")
def _contract(e: Array, left: Array, right: Array, field: Array) -> float:
    total = 0.0
    for t in range(left[0] + right[0] + 1):
        for u in range(left[1] + right[1] + 1):
            factor = e[0, left[0], right[0], t] * e[1, left[1], right[1], u]
            for v in range(left[2] + right[2] + 1):
                total += factor * e[2, left[2], right[2], v] * field[INDEX[t, u, v]]
    return total


@compiled(fastmath=True, error_model="numpy")
def multipole_fields(targets: Array, owners: Array, sites: Array, labels: Array, moments: Array) -> Array:
    """The potential and its gradient at `targets`, from the charges and dipoles at `sites`.

    `sites` and `moments` have a column for each site. A target does not see the sites with its own label.
    """
    out = np.empty((len(targets), 4))
    for target in range(len(targets)):
        potential = gx = gy = gz = 0.0
        tx, ty, tz, owner = targets[target, 0], targets[target, 1], targets[target, 2], owners[target]
        for k in range(len(labels)):
            x, y, z = tx - sites[0, k], ty - sites[1, k], tz - sites[2, k]
            first = (0.0 if labels[k] == owner else 1.0) / math.sqrt(x * x + y * y + z * z + 1e-20)
            third = first**3
            along = moments[1, k] * x + moments[2, k] * y + moments[3, k] * z
            potential += moments[0, k] * first + along * third
            radial = (moments[0, k] + 3 * along * first**2) * third
            gx += moments[1, k] * third - radial * x
            gy += moments[2, k] * third - radial * y
            gz += moments[3, k] * third - radial * z
        out[target, 0], out[target, 1], out[target, 2], out[target, 3] = potential, gx, gy, gz
    return out
