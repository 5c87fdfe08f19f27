"""The configurations that an EUT type generates, and how they meet the job's own."""

import math
from collections.abc import Iterator, Sequence, Sized

from plans.model.eut import Configuration
from probes.findings import Finding, error

_MAX_COMBINATIONS = 200


def too_many(*keys: Sized | None) -> Iterator[Finding]:
    """Yields an error if these keys' values multiply to too many configurations."""
    if (count := math.prod(len(values or [0]) for values in keys)) > _MAX_COMBINATIONS:
        message = (
            f"the lists multiply to {count:,} configurations, and the limit is "
            f"{_MAX_COMBINATIONS}. Keep those that can be the worst case, or split the job."
        )
        yield error("", message, "job-too-large")


def offset_name(by_mm: Sequence[float]) -> str:
    """A name for a displacement, such as "x+8 z+3 mm"."""
    return " ".join([*(f"{a}{mm:+g}" for a, mm in zip("xyz", by_mm, strict=False) if mm), "mm"])


def levels(names: Sequence[str] | None, prompt: str, otherwise: str) -> list[Configuration]:
    """A configuration for each of `names`, which fills the {} of `prompt`; or one with no name."""
    if names is None:
        return [Configuration(name="", prompt=otherwise)]
    return [Configuration(name=name, prompt=prompt.format(name)) for name in names]


def combined(*several: Configuration) -> Configuration:
    """All of `several` at once. It is a variant of the first that has a name."""
    names = [part.name for part in several if part.name]
    centres = [part.antenna_centres_mm for part in several if part.antenna_centres_mm]
    return Configuration(
        name=", ".join(names),
        prompt=" ".join(part.prompt for part in several if part.prompt),
        transmitter=several[0].transmitter,
        variant_of=next(iter(names), ""),
        additions=tuple(box for part in several for box in part.additions),
        obstacles=tuple(box for part in several for box in part.obstacles),
        antenna_centres_mm=centres[-1] if centres else (),
    )


def varied(
    listed: Sequence[Configuration], variants: Sequence[Configuration]
) -> list[list[Configuration]]:
    """The job's configurations combined with each of `variants`, as one list per variant.

    One that the job names after a generated configuration, or after what that is a variant of, is
    not varied. It describes the generated one further: a prompt, boxes, simulated sources.
    """
    taken = {name for variant in variants for name in (variant.name, variant.variant_of)}
    taken |= {combined(base, variant).name for base in listed if base.name for variant in variants}
    bases = [given for given in listed if not given.name or given.name not in taken]
    described = {given.name: given for given in listed if given not in bases}
    return [
        [
            _described(_variant(base, variant), described)
            for base in bases or [Configuration(name="")]
        ]
        for variant in variants
    ]


def _variant(base: Configuration, variant: Configuration) -> Configuration:
    return combined(base, variant).model_copy(
        update={"variant_of": base.name or variant.variant_of}
    )


def _described(generated: Configuration, described: dict[str, Configuration]) -> Configuration:
    names = dict.fromkeys([generated.variant_of, generated.name])
    more = [described[name] for name in names if name in described]
    keys = {"name": generated.name, "variant_of": generated.variant_of}
    transmitter = next((part.transmitter for part in (generated, *more) if part.transmitter), "")
    return combined(generated, *more).model_copy(update=keys | {"transmitter": transmitter})
