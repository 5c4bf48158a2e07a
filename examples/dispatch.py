"""Run a city's dispatch: pings and calls in, offers out, and no state in between.

Drivers are sources and riders are targets. The cluster holds who is where, who waits, and
which offers are out, so the dispatcher is a few functions that remember nothing. The class
City plays the drivers and the riders, and checks that no open offer is ever withdrawn.

Run `otnode serve` first, or set OTNODE_SERVER. Kill this program and start it again, and it
takes up the waiting riders and the open offers. It deletes its instance only when it finishes.

    python examples/dispatch.py [TICKS]
"""

import secrets
import sys
import time
from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

import otnode
from otnode import Batch

Place = NDArray[np.float64]
Offer = tuple[str, str]

FLEET = "city"
TICK_SECONDS, OFFER_SECONDS, PATIENCE_SECONDS, SILENCE_SECONDS = 0.1, 1.5, 3, 30
client = otnode.Client()


def open_fleet() -> None:
    try:
        client.create(FLEET, [], [], metric="haversine", mass="maximal", max_cost=3,
                      switch_cost=0.3)
    except otnode.Error as error:
        if error.code != "already_exists":
            raise


def attempt(batch: Batch) -> bool:
    """Apply a batch, unless another dispatcher or a time limit has come first."""
    try:
        client.update(FLEET, batch)
    except otnode.Error as error:
        if error.code not in ("hold_conflict", "unknown_id"):
            raise
        return False
    return True


def sign_on(driver: str, place: Place, vehicle: str) -> None:
    client.update(FLEET, Batch().upsert("source", [driver], [place], tags=[vehicle],
                                        lifetimes=SILENCE_SECONDS))


def ping(places: Mapping[str, Place]) -> list[str]:
    """Pass on positions. Return the drivers who are not in the fleet, as after a pickup."""
    drivers = list(places)
    # Only a ping renews the lifetime, so a silent driver goes even while offers keep coming.
    batch = Batch().upsert("source", drivers, list(places.values()), lifetimes=SILENCE_SECONDS,
                           if_exists=True)
    return [drivers[k] for k in client.update(FLEET, batch).skipped]


def call(rider: str, place: Place, needs: list[str]) -> None:
    client.update(FLEET, Batch().insert("target", [rider], [place], requires=needs,
                                        lifetimes=PATIENCE_SECONDS))


def make_offers() -> None:
    """Hold every match that is not held yet."""
    plan, batch = client.plan(FLEET), Batch()
    for driver, rider, held in zip(plan.sources, plan.targets, plan.held):
        if not held:
            batch.hold(driver, rider, OFFER_SECONDS, if_exists=True)
    if len(batch):
        attempt(batch)


def accept(driver: str, rider: str) -> bool:
    """The release is refused if the offer has run out, and then nobody is picked up."""
    return attempt(Batch().release(driver, rider).delete("source", [driver])
                   .delete("target", [rider]))


def decline(driver: str, rider: str) -> None:
    client.update(FLEET, Batch().release(driver, rider, if_exists=True)
                  .adjust(driver, rider, None, if_exists=True))


def pass_over(unanswered: Iterable[Offer]) -> None:
    """Do not offer a rider again to a driver who has let the offer run out."""
    for driver, rider in unanswered:
        client.update(FLEET, Batch().adjust(driver, rider, None, if_exists=True))


class City:
    """The simulation: where the drivers are, and what their phones show."""

    def __init__(self) -> None:
        self.random = np.random.default_rng(1)
        names = [f"{'van' if k % 5 == 0 else 'car'}-{k}" for k in range(60)]
        self.places = {driver: self.somewhere() for driver in names}
        # The tick at which each driver on a trip is free again, and at which each offer is
        # answered. A driver who does not look at the phone never answers.
        self.trips = dict.fromkeys(names, 0)
        self.offers: dict[Offer, int | None] = {}
        self.counts: Counter[str] = Counter()
        self.feed = client.watch(FLEET, changes=True)
        self.version = next(self.feed).version

    def somewhere(self) -> Place:
        return np.asarray(self.random.normal([52.52, 13.40], [0.04, 0.07]))

    def drive(self, tick: int) -> None:
        for driver in [driver for driver, free in self.trips.items() if free <= tick]:
            del self.trips[driver]
            sign_on(driver, self.places[driver], driver.partition("-")[0])
        for place in self.places.values():
            place += self.random.normal(0, 0.001, 2)
        # A phone goes on pinging after a pickup, so its pings come too late.
        for driver in ping(self.places):
            self.counts["late pings"] += 1
            self.trips.setdefault(driver, tick)
        for _ in range(2):
            needs = ["van"] if self.random.random() < 0.3 else []
            call(f"{'party' if needs else 'rider'}-{secrets.token_hex(4)}", self.somewhere(), needs)

    def answer(self, tick: int) -> None:
        for offer in [offer for offer, due in self.offers.items() if due == tick]:
            del self.offers[offer]
            if self.random.random() < 0.25:
                decline(*offer)
                self.counts["declined"] += 1
            elif accept(*offer):
                self.trips[offer[0]] = tick + 20
                self.counts["accepted"] += 1

    def look_at_phones(self, tick: int) -> None:
        plan = client.plan(FLEET)
        while self.version < plan.version:
            self.hear(next(self.feed))
        held = [offer for offer, on in zip(zip(plan.sources, plan.targets), plan.held) if on]
        if withdrawn := self.offers.keys() - held:
            sys.exit(f"version {plan.version} has withdrawn the open offers {withdrawn}")
        for driver, rider in held:
            if rider.startswith("party") and not driver.startswith("van"):
                sys.exit(f"{rider} needs a van, and is offered to {driver}")
            answers = self.random.random() < 0.8
            due = tick + int(self.random.integers(1, 5))
            self.offers.setdefault((driver, rider), due if answers else None)

    def hear(self, event: otnode.Result) -> None:
        self.version = event.version
        if event.reset:
            # The feed has skipped versions, so the phones start again from the plan.
            self.offers.clear()
        if event.expired:
            drivers, riders, unanswered = event.expired
            pass_over(unanswered)
            self.counts.update({"timed out": len(unanswered), "gave up": len(riders)})
            self.offers = {(driver, rider): due for (driver, rider), due in self.offers.items()
                           if (driver, rider) not in unanswered
                           and driver not in drivers and rider not in riders}


def main() -> None:
    open_fleet()
    city = City()
    city.look_at_phones(-1)
    print(f"taking up {len(city.offers)} open offers", flush=True)
    for tick in range(int(sys.argv[1]) if sys.argv[1:] else 50):
        city.drive(tick)
        city.look_at_phones(tick)
        city.answer(tick)
        make_offers()
        print(f"version {city.version}: {len(city.offers)} offers open", flush=True)
        time.sleep(TICK_SECONDS)
    client.delete(FLEET)
    counts = ", ".join(f"{count} {what}" for what, count in sorted(city.counts.items()))
    print(f"ok: no open offer was withdrawn; {counts}")


if __name__ == "__main__":
    main()
