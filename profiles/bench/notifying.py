"""The `mqtt` and `alerts` sections of a bench file. It is stored in the log, so has no secrets."""

import os
import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from profiles.errors import InputError
from profiles.parsing.sections import KeyProblem, OneOrMore, Section

Occasion = Literal["trip", "fault", "prompt", "finish"]


def _matching(pattern: str, fix: str) -> AfterValidator:
    """Gives a check that a key's text fits `pattern`, whose error is `fix`."""

    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(fix)  # without the text, which may be a secret in the wrong place
        return text

    return AfterValidator(check)


Variable = Annotated[
    str, _matching(r"[A-Za-z_][A-Za-z0-9_]*", "name an environment variable, not its value.")
]
Host = Annotated[
    str,
    _matching(
        r"([\w-]{1,63}\.)*[\w-]{1,63}\.?|[0-9A-Fa-f.]*:[0-9A-Fa-f.]*:[0-9A-Fa-f:.]*",
        "write only the broker's name or address, such as broker.example.",
    ),
]
Prefix = Annotated[
    str, _matching(r"[\w.-]+(/[\w.-]+)*", "write letters, digits and '/', such as lab/cellbench.")
]


class Mqtt(Section):
    """The `mqtt` section: the broker to publish to, and whether to take commands from it."""

    host: Host
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    prefix: Prefix = "cellbench"
    username_env: Variable | None = None
    password_env: Variable | None = None
    tls: bool = False
    ca_file: str | None = None
    commands: bool = False

    @model_validator(mode="after")
    def _password_has_a_user(self) -> Self:
        if self.password_env and not self.username_env:
            raise KeyProblem("a password needs a user. Add 'username_env'.", "password_env")
        return self

    @property
    def encrypted(self) -> bool:
        return self.tls or bool(self.ca_file)


class Alerts(Section):
    """The `alerts` section: where to send messages, and on which occasions."""

    urls_env: Annotated[tuple[Variable, ...], OneOrMore] = ()
    heartbeat_url_env: Variable | None = None
    when: Annotated[tuple[Occasion, ...], OneOrMore] = ("trip", "fault", "prompt", "finish")

    @model_validator(mode="after")
    def _has_somewhere_to_send(self) -> Self:
        if not (self.urls_env or self.heartbeat_url_env):
            raise ValueError(
                "there is nowhere to send them. Add 'urls_env' or 'heartbeat_url_env'."
            )
        return self


def secret(variable: str, key: str) -> str:
    """Gives the value of the environment variable that the bench file's `key` names.

    The error names the key alone, in case a password was written in place of the variable.
    """
    value = os.environ.get(variable)
    if not value:
        raise InputError(f"the environment variable that {key} names is not set. Set it.")
    return value
