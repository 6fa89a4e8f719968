"""What labs call their columns and arrays."""

import re
from collections.abc import Iterable

_NUMBERED = r"s?(.?(ids?|index|idx|ind|no?|nr|num|number|#))?"
_UNIT = r"([ _(\[]+[a-zµμ%°/]{1,7}[)\]]?)?"
TIME_NAME = re.compile(r"((spike|spk)s?.?)?(t|ts|times?|timestamps?)([ _(\[].*)?|spikes?", re.I)
NEURON_NAME = re.compile(rf"(spikes?.?)?(neuron|unit|cluster|cell|sender){_NUMBERED}", re.I)
TRIAL_NAME = re.compile(
    rf"(spikes?.?|stim(ulus)?.?)?(trial|rep|repeat|repetition|sweep|presentation){_NUMBERED}", re.I
)
# Stimuli in general, and then the properties by which those of each sense are usually told apart.
CONDITION_NAME = re.compile(
    r"(trial.?|stim(ulus)?.?)?(cond(ition)?|stim(ulus|uli)?|(?<=.)type|category|orientation|ori"
    r"|direction|angle|contrast(.?(left|right))?|((spatial|temporal|tone).?)?freq(uency)?|intensity"
    r"|coherence|sf|tf|image|movie|texture|tone|sound|song|odou?r(ant)?|tastant)"
    r"s?(.?(ids?|index|idx|no|num|number|name|type|label|code)s?)?"
    r"([ _(\[]+(deg|degrees|rad|k?hz|db|%|°)[)\]]?)?",
    re.I,
)
START_NAME = re.compile(rf"(trial.?|t.?)?(start|onset|begin)s?(.?times?)?{_UNIT}", re.I)
END_NAME = re.compile(rf"(trial.?|t.?)?(end|stop)s?(.?times?)?{_UNIT}", re.I)
DURATION_NAME = re.compile(rf"(trial.?)?(duration|dur|length|len)s?{_UNIT}", re.I)


def named(names: Iterable[str], pattern: re.Pattern[str]) -> list[str]:
    """A field of a MATLAB struct goes by its own name too."""
    return [n for n in names if any(map(pattern.fullmatch, (n.strip(), field_name(n))))]


def field_name(name: str) -> str:
    """Without the name of the struct that it is in."""
    return name.rpartition(".")[2]
