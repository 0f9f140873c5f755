"""A forward model of SLC pairs: point scatterers on real relief, each focused at its own range and time.

It shares no geometry with the product: PROJ gives the Earth-fixed points, and the closest approach is found by search.
"""

import functools
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
from pyproj import Geod
from scipy import fft, integrate, interpolate, ndimage

from .files import north_up, read_raster, write_points, write_raster
from .geoid import system_pyproj
from .terrain import Relief, tracks

_TO_LONLAT = system_pyproj().Transformer.from_crs(4978, 4979, always_xy=True)
_TO_CARTESIAN = system_pyproj().Transformer.from_crs(4979, 4978, always_xy=True)
BAND = 0.8


@dataclass(frozen=True)
class Track:
    """Earth-fixed state vectors, at seconds from ``date``."""

    date: datetime
    times: np.ndarray
    positions: np.ndarray
    velocities: np.ndarray

    @functools.cached_property
    def path(self):
        return interpolate.CubicHermiteSpline(self.times, self.positions, self.velocities)

    def moved(self, offset, drift=(0, 0, 0), days=0):
        shift = offset + np.outer(self.times - self.times.mean(), drift)
        return Track(self.date + timedelta(days), self.times, self.positions + shift, self.velocities + drift)

    def mirrored(self, longitude):
        """The pass on the other side of this meridian, descending if ours ascends."""
        normal = np.array([-np.sin(np.radians(longitude)), np.cos(np.radians(longitude)), 0])
        mirror = np.eye(3) - 2 * np.outer(normal, normal)
        return Track(self.date, self.times, self.positions[::-1] @ mirror, -self.velocities[::-1] @ mirror)

    def approach(self, points):
        """Time and distance of the closest approach, by bisection."""
        low, high = (np.full(points.shape[:-1], end) for end in self.times[[0, -1]])
        for _ in range(42):
            middle = (low + high) / 2
            nearing = ((points - self.path(middle)) * self.path(middle, 1)).sum(axis=-1) > 0
            low, high = np.where(nearing, middle, low), np.where(nearing, high, middle)
        return low, np.linalg.norm(points - self.path(low), axis=-1)


@functools.cache
def polar_track():
    """Seventy seconds of a circular orbit 700 km up, integrated in the rotating Earth's frame."""
    spin = np.array([0, 0, 7.292115e-5])

    def motion(_, state):
        place, speed = state[:3], state[3:]
        gravity = -3.986004418e14 * place / np.linalg.norm(place) ** 3
        return [*speed, *(gravity - 2 * np.cross(spin, speed) - np.cross(spin, np.cross(spin, place)))]

    start = np.array([-1.2e6, 5.6e6, 4.15e6])
    heading = np.cross(start, [1.0, 0.33, 0.1])
    heading *= np.sign(heading[2]) * 7500 / np.linalg.norm(heading)
    times = 40_000 + np.arange(8) * 10.0
    states = integrate.solve_ivp(motion, times[[0, -1]], [*start, *heading], t_eval=times, rtol=1e-12, atol=1e-9).y.T
    return Track(datetime(2024, 3, 1), times, states[:, :3], states[:, 3:])


def gamma_track(path):
    """The real state vectors of a GAMMA parameter file."""
    values = dict(line.split(":", 1) for line in path.read_text().splitlines() if ":" in line)
    count = int(values["number_of_state_vectors"])
    first, step = (float(values[key].split()[0]) for key in ("time_of_first_state_vector", "state_vector_interval"))
    vectors = [
        np.array([values[f"state_vector_{kind}_{index + 1}"].split()[:3] for index in range(count)], float)
        for kind in ("position", "velocity")
    ]
    return Track(datetime(*map(int, values["date"].split()[:3])), first + step * np.arange(count), *vectors)


class Site:
    """Relief 450 km to one side of the middle of a track, in the local UTM zone."""

    def __init__(self, track, side=1, spacing=90.0, lift=0.0, at=(12_000, 14_000)):
        (lon, lon2), (lat, lat2), _ = _TO_LONLAT.transform(*track.path(track.times.mean() + np.array([0, 1])).T)
        earth = Geod(ellps="WGS84")
        self.longitude, latitude, _ = earth.fwd(lon, lat, earth.inv(lon, lat, lon2, lat2)[0] + 90 * side, 450e3)
        self.crs = f"EPSG:{(32601 if latitude > 0 else 32701) + int((self.longitude + 180) // 6)}"
        self._to_lonlat = system_pyproj().Transformer.from_crs(self.crs, 4326, always_xy=True)
        self.centre = np.array(self._to_lonlat.transform(self.longitude, latitude, direction="INVERSE"))
        corner = self.centre + np.multiply(at, [-1, 1]) * spacing / 90
        self.relief, self.lift = Relief(spacing, tuple(corner)), lift

    def height(self, x, y):
        return self.relief(x, y) + self.lift

    def cartesian(self, x, y, height):
        x, y, height = np.broadcast_arrays(x, y, height)
        return np.stack(_TO_CARTESIAN.transform(*self._to_lonlat.transform(x, y), height), axis=-1)

    def write_dem(self, path, side=6000, cell=60.0, error=None):
        """The relief at coarse cells, plus ``error(east, north)``."""
        steps = (np.arange(side // cell) + 0.5) * cell - side / 2
        east, north = np.meshgrid(steps, -steps)
        heights = self.height(self.centre[0] + east, self.centre[1] + north) + (error(east, north) if error else 0)
        return write_raster(path, heights, north_up(cell, self.centre + np.array([-side, side]) / 2), self.crs)

    def write_laser(self, path, side=3000, count=6, noise=0.2, clouds=0.03):
        x, y, names = tracks(side, count, origin=self.centre + np.array([-side, side]) / 2)
        random = np.random.default_rng(5)
        heights = self.height(x, y) + noise * random.standard_normal(len(x))
        heights += (random.random(len(x)) < clouds) * random.uniform(30, 400, len(x))
        return write_points(path, x, y, heights, self.crs, track=names)


@dataclass(frozen=True)
class Image:
    """An SLC and what its metadata say."""

    track: Track
    first_time: float
    near_range: float
    line_interval: float
    range_spacing: float
    wavelength: float
    side: int
    doppler: float
    values: np.ndarray = None


@dataclass(frozen=True)
class Simulated:
    """``offset`` is the true (range, azimuth) offset at the central pixel; ``ambiguity`` the height of a fringe."""

    site: Site
    primary: Image
    secondary: Image
    offset: tuple
    ambiguity: float


def simulate(
    track=None,
    site=None,
    *,
    other=None,
    size=(500, 500),
    baseline=150.0,
    coherence=0.8,
    side=1,
    bistatic=False,
    wavelength=0.0555,
    shift=(3.3, -5.6),
    timing_error=(0.0, 0.0),
    orbit_error=(0.0, 0.0),
    doppler=0.0,
    stretch=1.0,
    density=2.0,
    seed=0,
    delay=None,
    date=0,
):
    """A pair of ``size`` (columns, rows) pixels over the site, the secondary ``baseline`` metres from ``other``.

    The secondary's window is moved by ``shift`` pixels and its lines are ``stretch`` times as far apart. Its metadata
    are wrong by ``timing_error`` pixels, and by ``orbit_error``: metres across the line of sight, and metres a
    second along it. ``coherence`` may be a function of metres east and north; ``doppler`` is in cycles per line.
    ``delay`` is such a function too: the metres that the atmosphere adds to the second path. Pairs with one ``seed``
    and another ``date`` share their primary image.
    """
    track = track or polar_track()
    site = site or Site(track, side)
    level = site.height(*site.centre[:, None])[0]
    middle = site.cartesian(*site.centre, level)
    time = track.approach(middle)[0]
    sight = _unit(middle - track.path(time))
    across = _unit(np.cross(sight, track.path(time, 1)))
    across *= np.sign(across @ middle)
    second = (other or track).moved(
        baseline * (across + 0.3 * sight), 0.02 * across, 0 if bistatic or other else 12 * (1 + date)
    )

    def echo(points):
        """Time and one-way path of both images."""
        (first_time, first), (second_time, distance) = track.approach(points), second.approach(points)
        if bistatic:
            second_time = (first_time + second_time) / 2
            distance = sum(np.linalg.norm(points - each.path(second_time), axis=-1) for each in (track, second)) / 2
        return np.array([first_time, first, second_time, distance])

    centre, images = echo(middle).reshape(2, 2), []
    for (when, far), orbit, move, interval in zip(centre, (track, second), ((0, 0), shift), (6e-4, 6e-4 * stretch)):
        start, near = when - (size[1] // 2 + move[1]) * interval, far - (size[0] // 2 + move[0]) * 2.5
        images.append(Image(orbit, start, near, interval, 2.5, wavelength, side, doppler / interval))
    values = _focus(site, echo, images, size, coherence, density, level, np.random.default_rng(seed), delay, date)
    primary, secondary = (replace(image, values=each) for image, each in zip(images, values))
    secondary = replace(
        secondary,
        track=second.moved(orbit_error[0] * across, orbit_error[1] * sight),
        near_range=secondary.near_range + timing_error[0] * 2.5,
        first_time=secondary.first_time + timing_error[1] * secondary.line_interval,
    )
    # Ten metres up along the primary's range circle.
    paths = echo(middle + 10 * across / (across @ _unit(middle)))[[1, 3]] - centre[:, 1]
    return Simulated(site, primary, secondary, shift, abs(10 * wavelength / (2 * np.diff(paths)[0])))


def _unit(vector):
    return vector / np.linalg.norm(vector)


def _focus(site, echo, images, size, coherence, density, level, random, delay, date):
    """Scatter echoes onto twice oversampled images, and limit those to the radar's band."""
    x, y = site.centre[:, None] + [[0, 10, 0], [0, 0, 10]]
    time, distance = echo(site.cartesian(x, y, level))[:2]
    gradients = np.array([distance[1:] - distance[0], time[1:] - time[0]]) / 10 / [[2.5], [6e-4]]
    to_ground = np.linalg.inv(gradients)  # metres east and north per column and row, on the level

    def place(column, row):
        return site.centre[0] + to_ground[0, 0] * column + to_ground[0, 1] * row, (
            site.centre[1] + to_ground[1, 0] * column + to_ground[1, 1] * row
        )

    reach = np.array(size) * 0.51 + [260, 25]
    nodes = [np.linspace(-end, end, 9) for end in reach]
    levels = level + np.array([-600.0, 0, 600])[:, None, None]
    low, mid, high = echo(site.cartesian(*place(nodes[0], nodes[1][:, None]), levels)).swapaxes(0, 1)
    splines = [
        [interpolate.RectBivariateSpline(*nodes[::-1], term, kx=5, ky=5) for term in terms]
        for terms in zip(mid, (high - low) / 2, (high + low) / 2 - mid)
    ]
    columns, rows = np.arange(-reach[0], reach[0], 1 / density), np.arange(-reach[1], reach[1], 1 / min(density, 1.1))
    sums = np.zeros((2, 2 * size[1] + 64, 2 * size[0] + 64), np.complex64)
    for part in np.array_split(rows, -(-len(rows) * len(columns) // 1_000_000)):
        x, y = place(columns, part[:, None])
        rise = (site.height(x, y) - level) / 600
        terms = [[spline(part, columns[::16]) for spline in each] for each in splines]
        seen = [
            sum(interpolate.CubicSpline(columns[::16], t, axis=1)(columns) * rise**n for n, t in enumerate(each))
            for each in terms
        ]
        # Height above the line of sight through the centre: ground is lit where that has not been higher before.
        ground_step = np.linalg.norm(to_ground[:, 0])
        elevation = rise * 600 + columns * np.sqrt(ground_step**2 - 2.5**2) * ground_step / 2.5
        lit = elevation >= np.maximum.accumulate(elevation, axis=1)
        gamma = coherence(x - site.centre[0], y - site.centre[1]) if callable(coherence) else coherence
        first, noise = random.standard_normal((2, *x.shape, 2), np.float32).view(np.complex64)[..., 0] * lit
        noise = np.roll(noise, 17 * date, axis=0) * (lit if date else 1)
        late = (
            np.exp(-4j * np.pi * delay(x - site.centre[0], y - site.centre[1]) / images[1].wavelength) if delay else 1
        )
        strengths = first, (gamma * first + np.sqrt(1 - gamma**2) * noise) * late
        for total, image, strength, when, far in zip(sums, images, strengths, seen[::2], seen[1::2]):
            row, column = (when - image.first_time) / image.line_interval, (far - image.near_range) / 2.5
            turns = (2 * far / image.wavelength + image.doppler * image.line_interval * row) % 1
            _deposit(total, 2 * column + 32, 2 * row + 32, strength * np.exp(-2j * np.pi * turns))
    return [_band_limit(total, image, random) for total, image in zip(sums, images)]


def _deposit(total, column, row, values):
    inside = (column >= 0) & (column < total.shape[1] - 1) & (row >= 0) & (row < total.shape[0] - 1)
    if not inside.any():
        return
    (right, left), (down, top), values = np.modf(column[inside]), np.modf(row[inside]), values[inside]
    flat = total[int(top.min()) : int(top.max()) + 2].reshape(-1)
    index = ((top - top.min()) * total.shape[1] + left).astype(int)
    for step, share in ((0, (1 - right) * (1 - down)), (1, right * (1 - down))):
        flat += _complex_count(index + step, values * share, len(flat))
    for step, share in ((0, (1 - right) * down), (1, right * down)):
        flat += _complex_count(index + total.shape[1] + step, values * share, len(flat))


def _complex_count(index, values, size):
    return np.bincount(index, values.real, size) + 1j * np.bincount(index, values.imag, size)


def _band_limit(total, image, random):
    for axis in (0, 1):
        spectrum, half = fft.fft(total, axis=axis, overwrite_x=True), total.shape[axis] // 2
        frequency = fft.fftfreq(half)
        spectrum = spectrum.take(np.rint(frequency * half).astype(int), axis)
        spectrum *= np.expand_dims(np.abs(frequency) < BAND / 2, 1 - axis)
        total = fft.ifft(spectrum, axis=axis, overwrite_x=True)
    values = total[16:-16, 16:-16]
    thermal = random.standard_normal((*values.shape, 2), np.float32).view(np.complex64)[..., 0]
    values = values / np.abs(values).mean() + np.float32(0.03) * thermal
    carrier = np.exp(2j * np.pi * image.doppler * image.line_interval * np.arange(len(values)))
    return values * carrier.astype(np.complex64)[:, None]


def height_errors(path, site):
    dem = read_raster(path)
    return dem.values - site.height(*dem.centres())


def allowed_error(pair, coherence, looks=18):
    """The Cramér–Rao bound in metres; 5 × 5 pixels of our band are 18 independent looks."""
    return pair.ambiguity / (2 * np.pi) * np.sqrt((1 - coherence**2) / (2 * looks)) / coherence


def turbulence(seed, metres, side=6000.0, cell=20.0):
    """A delay with Kolmogorov's spectrum and this RMS, as a function of metres east and north of the site's centre."""
    count = 2 * int(side / cell)
    frequency = np.hypot(*np.meshgrid(fft.fftfreq(count), fft.fftfreq(count)))
    frequency[0, 0] = np.inf
    field = fft.ifft2(
        fft.fft2(np.random.default_rng(seed).standard_normal((count, count))) * frequency ** (-11 / 6)
    ).real
    field = field[: count // 2, : count // 2]
    field = metres * (field - field.mean()) / field.std()
    return lambda east, north: ndimage.map_coordinates(
        field, np.broadcast_arrays((north + side / 2) / cell, (east + side / 2) / cell), order=1, mode="nearest"
    )
