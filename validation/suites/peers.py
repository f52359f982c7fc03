"""The suite of other tools' problems."""

from collections.abc import Iterator

from validation.cross_check import CrossCheckOutcome
from validation.missions.api import cross_check
from validation.suites.cases.peers import PEERS
from validation.suites.cases.peers.record import Peer
from validation.suites.rows import Row, Rows, agreement, attempt, figure


def peers() -> Iterator[Rows]:
    for name, peer in sorted(PEERS.items()):
        yield _peer(name, peer)


def _peer(name: str, peer: Peer) -> Rows:
    check = attempt(cross_check, peer.build(), starts=peer.starts)
    best, allowed = check and check.best, abs(peer.optimum) * peer.tolerance
    yield Row(
        name,
        best.method if best else "all exact",
        "objective",
        peer.optimum,
        figure(best, "objective"),
        allowed,
        peer.source,
    )
    if peer.obstacle is None or (check and check.agree):
        yield agreement(name, check)
    else:
        is_explained = (
            check is not None and check.outcome == CrossCheckOutcome.UNCONFIRMED and peer.obstacle in check.verdict
        )
        yield Row(name, "direct", f"unconfirmed: {peer.obstacle}", 1.0, float(is_explained), 0.0, "cross-check")
