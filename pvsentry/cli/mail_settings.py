"""The settings of the commands that send mail or alerts."""

from typing import Annotated, Any

import typer


def _option(name: str, metavar: str, meaning: str, **more: Any) -> Any:
    variable = f"PVSENTRY_{name.upper().replace('-', '_')}"
    return typer.Option(f"--{name}", envvar=variable, metavar=metavar, help=meaning, **more)


SmtpOption = Annotated[
    str | None, _option("smtp-url", "URL", "smtp+starttls://user:password@host, or smtps:// or smtp://.")
]
MailFromOption = Annotated[
    str | None, _option("mail-from", "ADDRESS", "The sender's address.", show_default="the SMTP user")
]
MailToOption = Annotated[
    str | None, _option("mail-to", "ADDRESSES", "Who gets the mail of plants whose plant.toml names nobody.")
]
WebhookOption = Annotated[str | None, _option("webhook-url", "URL", "Critical alarms are posted here as JSON.")]
AppriseOption = Annotated[
    str | None, _option("apprise-urls", "URLS", "Apprise URLs of chats and pagers that get critical alarms.")
]
ConsoleUrlOption = Annotated[str | None, _option("console-url", "URL", "The console's address, for links in mails.")]
