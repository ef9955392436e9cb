"""Ways to run a line or a network that share no code with dsopt."""

import heapq
import itertools
import math

import ciw
import numpy as np
from scipy import stats

from dsopt.queueing import Line, Network, Rates


def event_list(arrivals, services, servers, buffers):
    """Start, finish and leave times of each stage, each in time order, from a plain next-event simulation."""
    stages = len(services)
    queued, serving, held = [0] * stages, [0] * stages, [0] * stages
    start, finish, leave = ([[] for _ in range(stages)] for _ in range(3))
    events = [(time, -1) for time in arrivals]
    while events:
        now, where = heapq.heappop(events)
        if where < 0:
            queued[0] += 1
        else:
            serving[where] -= 1
            held[where] += 1
            finish[where].append(now)
        moved = True
        while moved:
            moved = False
            for j in range(stages):
                if queued[j] and serving[j] + held[j] < servers[j]:
                    queued[j] -= 1
                    serving[j] += 1
                    heapq.heappush(events, (now + services[j][len(start[j])], j))
                    start[j].append(now)
                    moved = True
                last = j == stages - 1
                if held[j] and (
                    last or queued[j + 1] + serving[j + 1] + held[j + 1] < buffers[j] + servers[j + 1]
                ):
                    held[j] -= 1
                    leave[j].append(now)
                    if not last:
                        queued[j + 1] += 1
                    moved = True
    return np.array(start), np.array(finish), np.array(leave)


def ciw_system_times(servers, buffer, jobs, seed, times=None):
    """The system times of the first `jobs` to leave in Ciw.

    Gaps and services are exponential with means 2 and 10, or else the rows of `times`.
    """
    stages = len(servers)
    gaps, *services = [ciw.dists.Exponential(0.5)] + [ciw.dists.Exponential(0.1)] * stages
    if times is not None:
        gaps, *services = (ciw.dists.Sequential([*row, 1e9]) for row in times)
    network = ciw.create_network(
        arrival_distributions=[gaps] + [None] * (stages - 1),
        service_distributions=services,
        routing=np.eye(stages, k=1).tolist(),
        number_of_servers=list(servers),
        queue_capacities=[float("inf")] + [buffer] * (stages - 1),
    )
    ciw.seed(seed)
    run = ciw.Simulation(network)
    run.simulate_until_max_customers(jobs, method="Finish")
    records = (person.data_records for person in run.nodes[-1].all_individuals)
    return np.array([visits[-1].exit_date - visits[0].arrival_date for visits in records])


def random_line(seed, stages=None, jobs=None, replicates=1):
    """A small line with mixed buffers. Every third one has whole-number times, so that events tie."""
    random = np.random.default_rng(seed)
    stages, jobs = stages or random.integers(1, 5), jobs or random.integers(1, 60)
    gap, service = stats.expon(scale=1), [stats.expon(scale=mean) for mean in random.uniform(1, 3, stages)]
    if seed % 3 == 0:
        gap, service = [0, 1, 2], [[0, 1, 2, 5]] * stages
    buffers = random.choice([0, 1, 3, np.inf], stages - 1 if seed % 2 else None)
    return Line.sample(gap, service, buffers, jobs, replicates=replicates, seed=seed)


def cheapest(feasible, lower, upper, cost):
    """The least cost of a feasible point, by trying them in order of cost."""
    points = itertools.product(*(range(low, high + 1) for low, high in zip(lower, upper, strict=True)))
    ordered = sorted(map(np.array, points), key=lambda point: point @ cost)
    return next((point @ cost for point in ordered if feasible(point)), None)


class PlainNetwork:
    """One path of a network, with lists of parts and no cleverness. `shifts` are (station, start, end, people).

    After `run`, `departures` has the time at which each part left, and `waits` each visit's (station, joined, wait).
    A station in `rests` keeps each server and its place for that much longer after the part has gone.
    """

    def __init__(self, network, shifts, rests=()):
        self.network, self.shifts, self.path, self.rests = network, shifts, network.path(), dict(rests)
        stations = range(network.stations)
        self.services = [list(times) for times in self.path.services]
        self.routes = [list(taken) for taken in self.path.routes]
        self.feeders = [
            [i for i in stations if network.routing[i, j] and self.services[i]]
            + ["door"] * int(network.entry[j] > 0)
            for j in stations
        ]
        self.queues = {self.queue(i, j): [] for j in stations for i in self.feeders[j]}
        self.placed = dict.fromkeys(self.queues, 0)  # Parts in the buffer or at a server.
        self.busy = [0] * network.stations
        self.serving, self.held, self.outside, self.departures, self.waits = [], [], [], [], []

    def queue(self, source, station):
        return station, source if station in self.network.assembly else None

    def on_duty(self, station, now):
        own = [shift for shift in self.shifts if shift[0] == station]
        last = max(end for _, _, end, _ in own)
        return sum(people for _, start, end, people in own if start <= now and (now < end or end == last))

    def has_room(self, queue, now):
        station = queue[0]
        at_servers = max(self.on_duty(station, now), self.busy[station])
        return self.placed[queue] < self.network.buffers[station] + at_servers

    def leave(self, station, now):
        if station in self.rests:
            heapq.heappush(self.serving, (now + self.rests[station], ~station))
        else:
            self.release(station)

    def release(self, station):
        self.busy[station] -= 1
        for queue in {self.queue(source, station) for source in self.feeders[station]}:
            self.placed[queue] -= 1

    def move_one(self, now):
        for station, targets in self.held:
            for target in targets:
                if self.has_room(queue := self.queue(station, target), now):
                    self.placed[queue] += 1
                    self.queues[queue].append(now)
                    targets.remove(target)
                    if not targets:
                        self.held.remove((station, targets))
                        self.leave(station, now)
                    return True
        for place, (queue, arrival) in enumerate(self.outside):
            if self.has_room(queue, now):
                self.placed[queue] += 1
                self.queues[queue].append(arrival)
                del self.outside[place]
                return True
        for station, feeders in enumerate(self.feeders):
            queues = [self.queues[queue] for queue in {self.queue(source, station) for source in feeders}]
            if queues and all(queues) and self.busy[station] < self.on_duty(station, now):
                joined = max(queue.pop(0) for queue in queues)
                self.waits.append((station, joined, now - joined))
                self.busy[station] += 1
                heapq.heappush(self.serving, (now + self.services[station].pop(0), station))
                return True
        return False

    def run(self):
        arrivals = list(zip(self.path.arrivals, self.path.entries, strict=True))
        changes = sorted({time for shift in self.shifts for time in shift[1:3]} | {math.inf})
        while True:
            finish = self.serving[0][0] if self.serving else math.inf
            now = min(changes[0], finish, arrivals[0][0] if arrivals else math.inf)
            if now == math.inf:
                return self
            if now == changes[0]:
                changes.pop(0)
            elif now == finish and self.serving[0][1] < 0:
                self.release(~heapq.heappop(self.serving)[1])
            elif now == finish:
                station = heapq.heappop(self.serving)[1]
                route = self.routes[station].pop(0)
                if route == -1:
                    self.departures.append(now)
                    self.leave(station, now)
                else:
                    everywhere = np.flatnonzero(self.network.routing[station]).tolist()
                    self.held.append((station, everywhere if route == -2 else [route]))
            else:
                entry = arrivals.pop(0)[1]
                entries = np.flatnonzero(self.network.entry) if entry == -2 else [entry]
                self.outside += [(self.queue("door", station), now) for station in entries]
            while self.move_one(now):
                pass

    @property
    def system_time(self):
        stuck = any(self.routes) or self.held
        return math.inf if stuck else np.mean(self.departures) - self.path.arrivals.mean()


def ciw_network(gaps, services, routing, servers, jobs, buffers=None):
    """The mean system time of the first `jobs` to leave in Ciw. All enter at station 0."""
    network = ciw.create_network(
        arrival_distributions=[gaps] + [None] * (len(servers) - 1),
        service_distributions=services,
        routing=routing,
        number_of_servers=list(map(int, servers)),
        **({} if buffers is None else {"queue_capacities": list(buffers)}),
    )
    ciw.seed(0)
    run = ciw.Simulation(network)
    run.simulate_until_max_customers(jobs, method="Finish")
    records = (person.data_records for person in run.nodes[-1].all_individuals)
    return np.mean([visits[-1].exit_date - visits[0].arrival_date for visits in records])


def ciw_on_our_path(network, servers):
    """Ciw's mean system time with the network's own times and routes."""

    class Listed(ciw.routing.NodeRouting):
        def __init__(self, routes):
            self.routes = routes.tolist()

        def next_node(self, _):
            route = self.routes.pop(0)
            return self.simulation.nodes[route if route < 0 else route + 1]

    path = network.path()
    gaps, *services = (
        ciw.dists.Sequential([*times, 1e9]) for times in (np.diff(path.arrivals, prepend=0), *path.services)
    )
    routing = ciw.routing.NetworkRouting([Listed(routes) for routes in path.routes])
    buffers = [int(places) if places < math.inf else math.inf for places in network.buffers]
    return ciw_network(gaps, services, routing, servers, network.jobs, buffers)


def jackson(rate, means, routing, servers):
    """The mean system time of a Jackson network that is entered at station 0."""
    flows = np.linalg.solve(np.eye(len(means)) - np.transpose(routing), rate * np.eye(len(means))[0])
    present = 0
    for load, count in zip(flows * means, servers, strict=True):
        tail = load**count / math.factorial(count) * count / (count - load)
        waits = tail / (tail + sum(load**n / math.factorial(n) for n in range(count)))
        present += load + waits * load / (count - load)
    return present / rate


# Routing, then further arguments of `Network.sample`.
SHAPES = {
    "rework": ([[0, 0.7, 0.3, 0], [0, 0, 0, 1], [0, 0, 0.1, 0.9], [0.2, 0, 0, 0]], {}),
    "two entries": ([[0, 0, 0.6], [0.2, 0, 0.7], [0, 0, 0]], {"entry": [0.6, 0.4, 0]}),
    "tree": ([[0, 0.5, 0.4, 0], [0, 0, 0, 0.8], [0] * 4, [0] * 4], {}),
    "loop": ([[0, 1, 0], [0, 0, 0.8], [0.4, 0, 0]], {}),
    "fork and join": (
        [[0, 1, 1, 0], [0, 0, 0, 1], [0, 0, 0, 1], [0.2, 0, 0, 0]],
        {"disassembly": 0, "assembly": 3},
    ),
    "two feeders": ([[0, 0, 1], [0, 0, 1], [0, 0, 0]], {"entry": [1, 1, 0], "assembly": 2}),
    "disassembly": ([[0, 1, 1], [0, 0, 0], [0, 0, 0]], {"disassembly": 0}),
}


def random_network(shape, seed, *, provable=False, ties=False, by_day=False, replicates=1):
    """A small network with mixed buffers. If `provable`, none with a limit stands where streams merge."""
    random = np.random.default_rng(seed)
    routing, more = SHAPES[shape]
    size = len(routing)
    buffers = random.choice([0, 1, 3, np.inf], size)
    if provable:
        feeders = np.count_nonzero(routing, axis=0) + (np.array(more.get("entry", np.eye(size)[0])) > 0)
        buffers[(feeders > 1) & (np.arange(size) != more.get("assembly"))] = np.inf
    gap, services = stats.expon(), [stats.expon(scale=mean) for mean in random.uniform(0.5, 2.5, size)]
    if ties:
        gap, services = [0, 1, 2], [[0, 1, 2, 5]] * size
    arrivals = (Rates([0.5, 2, 0.5], 10), None) if by_day else (gap, 30)
    return Network.sample(
        arrivals[0], services, routing, arrivals[1], buffers=buffers, seed=seed, replicates=replicates, **more
    )


def random_shifts(stations, seed):
    """Three shifts a station, at whole times, with gaps and overlaps; and people for them. The last is staffed."""
    random = np.random.default_rng(seed)
    shifts = []
    for station in range(stations):
        starts = np.sort(random.integers(0, 20, 3))
        shifts += [(station, start, start + 12) for start in starts.tolist()]
    return shifts, random.integers(0, 4, len(shifts)) + np.tile([0, 0, 1], stations)
