"""What the two mesons and their resonance are called in messages, tables and figures."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Names:
    resonance: str
    pair: str
    threshold: str
    inelastic: str
    #: The state that opens at the inelastic threshold.
    beyond: str

    @property
    def mass(self) -> str:
        return f"m_{self.resonance}"


TWO_PIONS = Names("rho", "two pions", "2 m_pi", "4 m_pi", "four pions")
KAON_AND_PION = Names(
    "K*", "a kaon and a pion", "m_K + m_pi", "m_K + 2 m_pi", "a kaon and two pions"
)


def names_for(second_mass: bool) -> Names:
    return KAON_AND_PION if second_mass else TWO_PIONS
