"""Pebble motion: robots move one at a time along the edges of a graph, until all are at goals.

The search is best-first width search. It goes for the goals greedily, and on a plateau prefers
configurations that have a robot, or a pair, where none has been before. So it soon tries a passing
place that is far away. The others are only put off, which keeps the search complete.

A configuration is an integer with the bit `robot * vertices + vertex` set for each robot. Both
searches are generators that pause after a counted amount of work.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Generator, Sequence
from statistics import fmean
from typing import NamedTuple

SLICE = 8000  # moves that are looked at between two pauses
WORK = 300_000  # of a slice, in cells of a search through space and time
GREED = 4.0  # weight of the way left against the way gone
MOST_PASSES = 6


class Move(NamedTuple):
    robot: int
    tail: int
    head: int
    cost: float
    blocked_by: int  # the bits of other robots at vertices where they forbid it


class Pebble(NamedTuple):
    """One robot. With no `goals` it may end anywhere; unless it `stays`, a visit is enough."""

    start: int
    goals: frozenset[int]
    stays: bool
    moves: Sequence[Sequence[Move]]  # by tail

    def ways_left(self) -> list[float]:
        """From each vertex, were the robot alone."""
        into: list[list[Move]] = [[] for _ in self.moves]
        for moves in self.moves:
            for move in moves:
                into[move.head].append(move)
        left = [math.inf if self.goals else 0.0] * len(into)
        queue = [(0.0, goal) for goal in sorted(self.goals)]
        while queue:
            way, vertex = heapq.heappop(queue)
            if way < left[vertex]:
                left[vertex] = way
                for move in into[vertex]:
                    heapq.heappush(queue, (way + move.cost, move.tail))
        return left


def solve(
    pebbles: Sequence[Pebble], effort: int, bias: float = 1.0
) -> Generator[int, None, list[Move] | None]:
    """None if there is no solution, or none was found in `effort` slices.

    A robot counts `bias` times as much as the one with the next less remote goal. Above 1, dead
    ends fill from the far end, which suits tight puzzles but makes for longer plans.
    """
    size = len(pebbles[0].moves)
    ways = [pebble.ways_left() for pebble in pebbles]
    if any(math.isinf(way[pebble.start]) for way, pebble in zip(ways, pebbles, strict=True)):
        return None
    remoteness = [fmean(filter(math.isfinite, way)) for way in ways]
    weights = [1000 * bias ** sum(other < own for other in remoteness) for own in remoteness]
    # Whole numbers, so that sums come back to exactly zero.
    lefts = [[round(w * min(d, 1e9)) for d in way] for w, way in zip(weights, ways, strict=True)]
    # One more bit for each robot that need not stay says that it has made its visit.
    visited = [(not p.stays) << len(pebbles) * size + i for i, p in enumerate(pebbles)]
    places = tuple(pebble.start for pebble in pebbles)
    start = _configuration(pebbles)
    start |= sum(bit for bit, p in zip(visited, pebbles, strict=True) if p.start in p.goals)
    way = sum(left[place] for left, place in zip(lefts, places, strict=True))
    parents: dict[int, tuple[int, Move] | None] = {start: None}
    # By the least way left so far: for each robot at a vertex, the bits seen together with it.
    novelty: dict[int, dict[int, int]] = {}
    queue, work = [(False, way, 1, 0.0, way, 0.0, start, places)], 0
    while queue and effort:
        _, least, _, _, way, gone, state, places = heapq.heappop(queue)
        if not way:
            return _trace(parents, state)
        for robot, tail in enumerate(places):
            left, first, moves = lefts[robot], robot * size, pebbles[robot].moves[tail]
            is_done = state & visited[robot]
            work += len(moves)
            for move in moves:
                if state & move.blocked_by:
                    continue
                head = move.head
                after = state ^ (1 << first + tail | 1 << first + head)
                if not left[head]:
                    after |= visited[robot]
                if after in parents:
                    continue
                parents[after] = state, move
                rest = way if is_done else way + left[head] - left[tail]
                best, cost = min(least, rest), gone + 1000 * move.cost
                seen = novelty.setdefault(best, {})
                known = seen.get(first + head, 0)
                seen[first + head] = known | after
                width = 1 if not known else 2 if after & ~known else 3
                moved = (*places[:robot], head, *places[robot + 1 :])
                rank = width > 2, best, width, rest + cost / GREED
                heapq.heappush(queue, (*rank, rest, cost, after, moved))
        if work > SLICE:
            work, effort = 0, effort - 1
            yield WORK
    return None


def shorten(pebbles: Sequence[Pebble], plan: list[Move]) -> Generator[int, None, list[Move]]:
    """Gives each robot in turn its shortest way between the moves of the others."""
    for _ in range(MOST_PASSES):
        before = sum(move.cost for move in plan)
        for robot in range(len(pebbles)):
            plan = yield from _reroute(pebbles, robot, plan)
        if sum(move.cost for move in plan) > 0.99 * before:
            break
    return plan


def _reroute(
    pebbles: Sequence[Pebble], robot: int, plan: list[Move]
) -> Generator[int, None, list[Move]]:
    """A* over (moves that the others have made, vertex, whether a goal was visited)."""
    pebble, size = pebbles[robot], len(pebbles[robot].moves)
    others = [move for move in plan if move.robot != robot]
    states = [_configuration(pebbles)]
    for move in others:
        states.append(states[-1] ^ (1 << move.tail | 1 << move.head) << move.robot * size)
    left = pebble.ways_left()
    parents: dict[int, tuple[int, Move] | None] = {}
    queue: list[tuple[float, int, int, float, int, bool, tuple[int, Move] | None]]
    queue, pushed = [(0.0, 0, 0, 0.0, pebble.start, False, None)], 0
    while True:  # the way that it has in the plan will be found, if no other is
        _, step, _, gone, vertex, done, parent = heapq.heappop(queue)
        done = not left[vertex] or (done and not pebble.stays)
        if (key := 2 * (step * size + vertex) + done) in parents:
            continue
        parents[key] = parent
        if done and step == len(others):
            return _trace(parents, key)
        options = [
            (step, move.head, gone + move.cost, move)
            for move in pebble.moves[vertex]
            if not states[step] & move.blocked_by
        ]
        if step < len(others) and not others[step].blocked_by >> robot * size + vertex & 1:
            options.append((step + 1, vertex, gone, others[step]))
        for then, head, cost, move in options:
            estimate = round(cost + (0 if done and not pebble.stays else left[head]), 6)
            heapq.heappush(
                queue, (estimate, then, pushed := pushed + 1, cost, head, done, (key, move))
            )
            if pushed % SLICE == 0:
                yield WORK


def _configuration(pebbles: Sequence[Pebble]) -> int:
    return sum(1 << i * len(pebble.moves) + pebble.start for i, pebble in enumerate(pebbles))


def _trace(parents: dict[int, tuple[int, Move] | None], key: int) -> list[Move]:
    moves = []
    while parent := parents[key]:
        key, move = parent
        moves.append(move)
    return moves[::-1]
