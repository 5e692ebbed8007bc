"""The declared options that one page, form or JSON body takes.

A route names them, and their types, defaults, limits and labels come from the declarations in `ionrepo.api`:

    _MAP_SIZE = Options.of(Repository.ionmap, "peptides", "fragments")
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints, create_model
from starlette.datastructures import FormData

from ionrepo.api.declaration import Parameter, question_of
from ionrepo.schema.runtime.messages import PYTHON_WORDING, in_words
from ionrepo.web.server.forms import typed_text
from ionrepo.web.server.parameters import FILTERS, Sent, openapi_parameters, read_sent, web_limits, web_parameters

Text = Annotated[str, StringConstraints(max_length=1000, pattern=r"^[^\x00]*$")]  # in JSON; PostgreSQL holds no NUL


@dataclass(frozen=True)
class Options:
    """Some options of one or more questions, by their keywords in Python. `|` joins two such sets."""

    parameters: Mapping[str, Parameter] = field(default_factory=dict)

    @classmethod
    def of(cls, method: Callable[..., Any], *names: str) -> "Options":
        """Return the named options of a declared method; without names, all that the web offers, filters included."""
        offered = {parameter.name: parameter for parameter in web_parameters(question_of(method))}
        return cls({name: offered[name] for name in names or offered})

    def __or__(self, other: "Options") -> "Options":
        return Options({**self.parameters, **other.parameters})

    def without(self, *names: str) -> "Options":
        """Return the other options."""
        return Options({name: parameter for name, parameter in self.parameters.items() if name not in names})

    def with_default(self, name: str, default: Any) -> "Options":
        """Return the options, with a default for one of them that differs from its method's."""
        return self | Options({name: replace(self.parameters[name], default=default)})

    def read(self, sent: Sent) -> dict[str, Any]:
        """Return the value of each option: what was sent, and else its default."""
        defaults = {name: parameter.default for name, parameter in self.parameters.items()}
        return defaults | read_sent(self.parameters.values(), sent)

    def read_posted(self, form: FormData) -> dict[str, Any]:
        """Return the options that were filled in on a posted form. Typed texts lose the spaces around them."""
        single = [parameter.flag for parameter in self.parameters.values() if not parameter.is_list]
        lists = [(name, value) for name, value in form.multi_items() if name not in single]
        typed = [(name, typed_text(form, name)) for name in single]
        return read_sent(self.parameters.values(), FormData([*lists, *typed]))

    def pick(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """Return those of the arguments that belong to these options."""
        return {name: arguments[name] for name in self.parameters}

    @property
    def in_address(self) -> dict[str, Any]:
        """The `openapi_extra` of a route that takes these options in its address, which also makes them known."""
        return {"parameters": openapi_parameters(self.parameters.values())}

    @property
    def in_form(self) -> dict[str, Any]:
        """The JSON schema of each field of a form with these options, by the field's name."""
        return {
            described["name"]: described["schema"] | {"description": described["description"]}
            for described in openapi_parameters(self.parameters.values())
        }

    def json_body(self, title: str, **other_fields: Any) -> Any:
        """Return a model of a JSON body with these options and no unknown ones. Other fields are (type, default)."""
        fields: dict[str, Any] = {name: _json_field(parameter) for name, parameter in self.parameters.items()}
        return create_model(title, __base__=StrictBody, **other_fields, **fields)


NO_OPTIONS = Options()
FILTER_OPTIONS = Options(FILTERS)


class StrictBody(BaseModel):
    """A JSON body in which a misspelled field is refused. A number may stand for a text, as for a fraction."""

    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)


def _json_field(parameter: Parameter) -> tuple[Any, Any]:
    """Return an option's type and its pydantic Field. Null stands for an option that is not set."""
    value_type: Any = {str: Text, dict: dict[Text, Text]}.get(parameter.value_type, parameter.value_type)
    lowest, highest = web_limits(parameter)
    limits: dict[str, Any] = {"ge": lowest, "le": highest}
    if parameter.is_list:
        value_type = Annotated[list[value_type], BeforeValidator(_one_as_list)]
        limits = {"max_length": highest}
    description = in_words(parameter.option.help, PYTHON_WORDING)
    if parameter.is_required:
        return value_type, Field(description=description, **limits)
    if parameter.default is None:
        value_type = value_type | None
    return value_type, Field(parameter.default, description=description, **limits)


def _one_as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value
