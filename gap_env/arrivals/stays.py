"""How long drawn items stay. Stays have their own streams, so they change no arrival."""

from gap_env.errors import InputError
from gap_env.problem import streams
from gap_env.problem.arrivals import Arrivals, Episode, drawn_arrivals
from gap_env.problem.instance import Instance


def with_stays(episode: Episode, keys: list[int], instance: Instance) -> Episode:
    """The episode, with a drawn stay for every item that lacks one, if the instance's leave."""
    means = instance.durations
    if means is None:
        if episode.online.durations is not None:
            raise InputError(
                "The episode's items have durations, but the instance's never leave. Give the "
                "instance durations=, or drop the episode's."
            )
        return episode

    def completed(arrivals: Arrivals, stream: int, direction: int) -> Arrivals:
        if arrivals.durations is not None:
            return arrivals
        stays = means[arrivals.types]
        if instance.stays == "exponential":
            uniforms = streams.uniforms(keys[stream], len(arrivals))[::direction]
            stays = stays * streams.exponentials(uniforms, exactly=True)
        return drawn_arrivals(arrivals.times, arrivals.types, stays)

    return Episode(
        completed(episode.history, streams.PAST_STAYS, -1),
        completed(episode.online, streams.STAYS, 1),
    )
