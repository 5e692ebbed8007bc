"""The fields of a page's form, made from declared options and filled in with what was sent."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from starlette.datastructures import ImmutableMultiDict

from ionrepo.api.declaration import InvalidValueError, Parameter, choices_of
from ionrepo.reports.cells import distinct_labels
from ionrepo.web.rendering.links import as_text, as_texts
from ionrepo.web.rendering.wording import CHOICE_WORDS
from ionrepo.web.server.options import Options
from ionrepo.web.server.parameters import FILTERS, PASTED, Sent, as_pasted, read_value, sent_texts, web_limits

LONGEST_CHOICE = 36  # characters, which a list box can show on a phone
_DATA_SWITCHES = ("include_unconfident", "include_flagged")  # like the filters, they say what an answer rests on


class Choice(NamedTuple):
    """An entry of a list box."""

    value: str
    text: str


@dataclass(frozen=True)
class Field:
    """One option on a form. The macros of fields.html draw it."""

    parameter: Parameter
    texts: list[str]  # as they were sent, which may be no valid values

    @property
    def name(self) -> str:
        """The name under which the form sends it."""
        return PASTED if self.parameter.name == PASTED else self.parameter.flag

    @property
    def label(self) -> str:
        """What stands above it."""
        return self.parameter.label

    @property
    def value(self) -> str:
        """The text that it shows: what was sent, and else the default."""
        if self.parameter.is_list:
            return as_pasted(self.texts) if self.name == PASTED else " ".join(self.texts)
        if not self.texts:
            return as_text(self.parameter.default)
        try:
            return as_text(read_value(self.parameter, self.texts))  # so that on, 1 and true are all one choice
        except InvalidValueError:
            return self.texts[-1]

    @property
    def is_changed(self) -> bool:
        """Whether it differs from its default."""
        return bool(self.texts) and self.value != as_text(self.parameter.default)

    @property
    def kind(self) -> str:
        """How it is drawn: as a choice, a switch, a number or a text."""
        if self.declared_choices:
            return "choice"
        return {bool: "switch", int: "number", float: "number"}.get(self.parameter.value_type, "text")

    @property
    def number_limits(self) -> dict[str, Any]:
        """The attributes min, max and step of a number's input. Those that it lacks are None."""
        lowest, highest = web_limits(self.parameter)
        return {"min": lowest, "max": highest, "step": "any" if self.parameter.value_type is float else None}

    @property
    def declared_choices(self) -> list[Choice]:
        """The values that the option can have, in the page's words; none, if it is not a choice."""
        words = CHOICE_WORDS.get(self.parameter.name) or {value: value for value in choices_of(self.parameter)}
        return [Choice(as_text(value), text) for value, text in words.items()]

    def choices_among(self, names: Iterable[str | None]) -> list[Choice]:
        """Return names such as those of runs as choices that can be told apart, the chosen one always among them."""
        unique_names = list(dict.fromkeys(filter(None, [*names, self.value])))
        labels = distinct_labels(unique_names, LONGEST_CHOICE)
        return [Choice(name, labels[name]) for name in unique_names]


class Form:
    """The options that a page offers, as fields. In a template, `form.peptides` is the field of that option."""

    def __init__(self, options: Options, sent: Sent) -> None:
        self._fields = {
            name: Field(parameter, sent_texts(parameter, sent)) for name, parameter in options.parameters.items()
        }
        self._sent = [(name, text) for name, text in sent.multi_items() if text]
        self._option_named = {parameter.flag: name for name, parameter in options.parameters.items()} | {PASTED: PASTED}

    @classmethod
    def with_values(cls, options: Options, values: Mapping[str, Any]) -> "Form":
        """Return a form that is filled in with values as a method takes them, such as those of an earlier job."""
        by_flag = {parameter.flag: values.get(name) for name, parameter in options.parameters.items()}
        return cls(options, ImmutableMultiDict(as_texts(by_flag)))

    def __getitem__(self, name: str) -> Field:
        return self._fields[name]

    @property
    def offered(self) -> list[str]:
        """The options that messages may advise. No page needs a field to skip unknown names: a pasted list does."""
        return [name for name in self._fields if name != "skip_unknown"]

    def fields(self, *names: str) -> list[Field]:
        """Return the fields of these options."""
        return [self._fields[name] for name in names]

    def fields_except(self, *names: str) -> list[Field]:
        """Return the fields of all other options."""
        return [self._fields[name] for name in self.offered if name not in names]

    def further_options(self, *names: str) -> list[Field]:
        """Return the fields of all other options, but for those that the macro `filters` draws."""
        return self.fields_except(*names, *FILTERS, *_DATA_SWITCHES)

    def filter_fields(self, choices: Mapping[str, list[str | None]]) -> list[Field]:
        """Return a field for each value that a filter is set to, and an empty one where it could tell runs apart.

        `choices` is what `Backend.filter_choices` returns.
        """
        fields = []
        for name, parameter in FILTERS.items():
            values = self._fields[name].texts
            fields += [Field(parameter, [value]) for value in values]
            if not values and len(choices[name]) > 1:
                fields.append(Field(parameter, []))
        return fields

    @property
    def data_switches(self) -> list[Field]:
        """The fields that admit unconfident and flagged values, as far as the page has them."""
        return [self._fields[name] for name in _DATA_SWITCHES if name in self._fields]

    @property
    def filters_in_force(self) -> list[str]:
        """The filters' values, and words for the switches that are on."""
        values = [text for name in FILTERS for text in self._fields[name].texts]
        switches_on = [field for field in self.data_switches if field.is_changed]
        return values + [f"{field.label.lower()} {CHOICE_WORDS[field.name][True]}" for field in switches_on]

    def sent_for(self, *names: str) -> list[tuple[str, str]]:
        """Return what was sent for these options, as names and texts that a form or an address can send again."""
        return [(name, text) for name, text in self._sent if self._option_named.get(name) in names]

    def sent_except(self, *names: str) -> list[tuple[str, str]]:
        """Return what was sent for all other options."""
        return self.sent_for(*(name for name in self._fields if name not in names))
