"""The job's `[brief]` table: the laboratory's own text, which bears on no reading."""

from geometry.records import Record, Text


class Attachment(Record):
    """A picture or a document that the brief shows."""

    file: Text
    """A JPEG, PNG, TIFF or PDF file, relative to the job."""
    caption: str = ""
    """What it shows. Default: the file's name."""


class Certificate(Attachment):
    """A calibration certificate (5.3.5)."""

    probes: tuple[Text, ...] = ()
    """The rig's names of the probes that it covers. Default: all of them."""


class BriefKeys(Record):
    """What annex A asks for and no scan can tell. It may be added or corrected after the scan."""

    number: str = ""
    """The laboratory's number for this brief, with its revision."""
    applicant: str = ""
    """The customer's name and address."""
    laboratory: str = ""
    """The laboratory's name and address."""
    recognition: str = ""
    """Its ISED recognition: company number and CAB identifier."""
    accreditation: str = ""
    """Its accreditation: body, number and scope."""
    prepared_by: str = ""
    """The name over the first signature."""
    approved_by: str = ""
    """The name over the second."""
    use_cases: str = ""
    """How users and bystanders meet the EUT, and the key exposure conditions (4.1)."""
    separation_rationale: str = ""
    """Why a separation above 0 mm is right, besides each assessment's `rationale` (4.2)."""
    description: str = ""
    """The EUT's nature, purpose and theory of operation (4.3.1)."""
    certification_number: str = ""
    """The ISED certification number."""
    pmn: str = ""
    """The product marketing name."""
    hvin: str = ""
    """The hardware version identification number."""
    fvin: str = ""
    """The firmware version identification number, if there is one."""
    hmn: str = ""
    """The host marketing name, if there is one."""
    serial_number: str = ""
    """Of the sample that was measured."""
    wireless_power: str = ""
    """For a wireless charger: coupling, power profile, protocol and choice of clients (C.1)."""
    antennas: str = ""
    """Each antenna's type, elements and turns; `[[eut.antennas]]` has the dimensions (4.3.2)."""
    waveforms: str = ""
    """Whatever `[[eut.emissions]]` does not say about the transmitted waveforms (4.3.3)."""
    operating_states: str = ""
    """Each state, what triggers a change, and how long that takes (4.3.4)."""
    excitation: str = ""
    """The nominal and the highest power, current or voltage of each antenna (4.3.5)."""
    method_rationale: str = ""
    """Why these methods were chosen, besides each assessment's `rationale` (4.4)."""
    site: str = ""
    """The test environment: the room, nearby metal, ambient signals, temperature (5.3.2)."""
    equipment: str = ""
    """Test equipment that the rig file does not list, such as loads and jigs."""
    remarks: str = ""
    """Anything else, such as the outcome of an inquiry to ISED. It follows the findings."""
    photographs: tuple[Attachment, ...] = ()
    """Of the whole set-up, above all in the worst configuration (5.4.1)."""
    certificates: tuple[Certificate, ...] = ()
    shutdown_plots: tuple[Attachment, ...] = ()
    """Pictures of a wireless charger powering down (C.2.3). They do not bear on the verdict."""

    def files(self) -> list[str]:
        """The names of the files that it refers to."""
        attached = (*self.photographs, *self.certificates, *self.shutdown_plots)
        return list(dict.fromkeys(attachment.file for attachment in attached))
