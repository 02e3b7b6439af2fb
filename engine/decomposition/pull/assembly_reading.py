"""Reads the state of lines that meet at an assembly. The rules are Sojourn's own."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sojourn.engine.decomposition.aggregation.subnets import Contents
from sojourn.engine.decomposition.pull.assembly_system import AssemblySystem
from sojourn.engine.decomposition.pull.card_system import CardStage
from sojourn.engine.decomposition.pull.conservation import with_mean_queue
from sojourn.engine.decomposition.pull.reading import CardSystemReader
from sojourn.engine.decomposition.pull.spread import overtaking_variance
from sojourn.engine.decomposition.pull.state import CardState, Synchronisation
from sojourn.engine.distributions.algebra import narrowed, stretched
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.distributions.counts import moment

_NO_UNITS = 1e-9


class AssemblyReader(CardSystemReader):
    _system: AssemblySystem

    def _with_all_cards_placed(self, state: CardState) -> CardState:
        """The queues of each line, and its parts at the assembly, take up the cards that are nowhere else."""
        system, throughput = self._system, self._throughput
        contents = {
            **state.servers,
            **{system.slots[stage]: Contents(kit, kit[1:]) for stage, kit in state.kits.items()},
        }
        servers = {
            place: system.net.servers[place].servers or contents[place].over_time.size for place in state.servers
        }
        servers |= dict.fromkeys(system.slots.values(), 0)
        queues = {place: moment(contents[place].over_time[count:]) for place, count in servers.items()}
        if state.mean_waits:
            queues = {place: throughput * state.mean_waits[place] for place in queues}

        on_hand = moment(state.stock.tokens) if state.stock else 0.0
        to_queue = {
            stage: max(stage.cards - on_hand - throughput * system.work_in(stage), 0.0) for stage in system.stages
        }
        common = [place for place in system.common.servers if place in queues]
        in_common = sum(queues[place] for place in common)
        first_line = [
            place for place in (*system.first_stage.servers, system.slots[system.first_stage]) if place in queues
        ]
        scale = to_queue[system.first_stage] / max(sum(queues[place] for place in first_line), _NO_UNITS)
        scale = min(scale, min(to_queue.values()) / max(in_common, _NO_UNITS))
        means = {place: queues[place] * scale for place in common}
        for stage, line in system.lines.items():
            slot = system.slots[stage]
            own = {place: queues[place] for place in line.servers if place in queues} | {slot: queues[slot] + _NO_UNITS}
            left = max(to_queue[stage] - in_common * scale, 0.0)
            means |= {place: left * queue / sum(own.values()) for place, queue in own.items()}
        for place, mean in means.items():
            if servers[place] < contents[place].over_time.size - 1:
                contents[place] = with_mean_queue(contents[place], servers[place], mean)
        kits = {stage: contents.pop(slot).over_time for stage, slot in system.slots.items()}
        return replace(state, throughput=throughput, servers=contents, kits=kits)

    def _read_entrance(self, stage: CardStage) -> None:
        """Its parts at the assembly. One waits unless its line is the one that the others wait for."""
        system, state = self._system, self._state
        kit, slot = state.kits[stage], system.slots[stage]
        last_chance = kit[0] / max(sum(other[0] for other in state.kits.values()), _NO_UNITS)
        awaited = np.append(last_chance, (1 - last_chance) * kit[1:] / max(kit[1:].sum(), _NO_UNITS))
        interval_scv = self._demand.interarrival.scv if self._demand else state.saturated_scv
        shape = Synchronisation(kit, kit, awaited, interval_scv).wait_shape
        self._measurements.inside[slot] = float(kit[1:].sum())
        self._holding_times[slot] = shape.affine(moment(kit) / self._throughput / shape.mean) if shape.mean else ZERO
        store = system.store_before(stage)
        if store is not None:
            lengths, for_slot = (np.append(own[:2].sum(), own[2:]) for own in (kit, awaited))
            self._record_queue(store, lengths, Synchronisation(kit, kit, for_slot, interval_scv).wait_shape)
            self._holding_times[store] = ZERO

    def _with_joint_spread(self, times: Mapping[int, Distribution]) -> dict[int, Distribution]:
        """The waits are rescaled until each line's time has its variance. Those behind the assembly count for all."""
        system = self._system
        variances = {place: system.visits_to(place) * time.variance for place, time in times.items()}
        wanted = {
            stage: variance + overtaking_variance(system, self._state, stage, variance)
            for stage, variance in self._state.lap_variances.items()
        }
        common = [place for place in system.common.loop.places if place in times]
        shares = [self._variance_shares(stage.loop.places, variances, wanted[stage]) for stage in system.stages]
        by_place = {place: min(1.0, *(own[place] for own in shares)) for place in common}
        in_common = sum(by_place[place] * variances[place] for place in common)
        for stage, line in system.lines.items():
            by_place |= self._variance_shares(
                line.loop.places | {system.slots[stage]}, variances, max(wanted[stage] - in_common, 0.0)
            )
        joint = dict(times)
        for place, share in by_place.items():
            if times[place].variance:
                joint[place] = (narrowed if share < 1 else stretched)(times[place], math.sqrt(share))
        return joint

    def _variance_shares(
        self, places: frozenset[int], variances: Mapping[int, float], wanted: float
    ) -> dict[int, float]:
        """By place, the share of its variance to keep so that the sum is as wanted. The waits give way first."""
        services = [place for place in places if place in variances and place in self._net.servers]
        waits = [place for place in places if place in variances and place not in self._net.servers]
        of_services, of_waits = (sum(variances[place] for place in own) for own in (services, waits))
        service_share = min(wanted / of_services, 1.0) if of_services else 1.0
        wait_share = max(wanted - of_services, 0.0) / of_waits if of_waits else 1.0
        return dict.fromkeys(services, service_share) | dict.fromkeys(waits, wait_share)
