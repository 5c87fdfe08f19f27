"""4.2: what a separation distance above touch position needs."""

from probes.findings import Finding, incomplete, warning


def separation_findings(
    separation_mm: float, rationale: str, *, touched: bool | None
) -> list[Finding]:
    """What is missing for this separation.

    `touched` says whether users touch the EUT. It is None where only the user can know.
    """
    if separation_mm == 0 or (touched is None and rationale.strip()):
        return []
    needs = f"the separation is {separation_mm:g} mm, not touch position. That needs"
    if rationale.strip():
        return [
            warning("4.2", f"{needs} an inquiry to ISED, with the rationale.", "inquiry-needed")
        ]
    message = (
        f'{needs} rationale = "..." and, for a device that users touch, an inquiry to ISED. To '
        "assess touch position, set separation_mm = 0 and extrapolate = true."
    )
    return [(incomplete if touched else warning)("4.2", message, "rationale-missing")]
