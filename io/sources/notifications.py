"""Find the objects that an S3 event notification names, however it was delivered."""

import json
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote_plus

from ..errors import FormatError

#: The envelopes of SQS, of SNS, and of SQS as a Lambda function gets it.
_LISTS, _TEXTS = ("Records", "Messages"), ("Body", "Message", "body")


def objects_in(text: str) -> list[tuple[str, list[str]]]:
    """Each object's bucket, and the spellings that its key may have.

    What happened to it is not asked, as notifications come late, twice and out of order. Raises
    `FormatError` for text that is no notification.
    """
    try:
        return list(_objects(json.loads(text)))
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise FormatError("it is not an S3 event notification on one line") from None


def _objects(message: Any) -> Iterator[tuple[str, list[str]]]:
    if event := message.get("s3") or message.get("detail"):
        bucket, key = event["bucket"]["name"] + "", event["object"]["key"]
        # S3 and MinIO encode the key as a form would. EventBridge does not say whether it does.
        yield bucket, list(dict.fromkeys([unquote_plus(key), *[key] * ("detail" in message)]))
    elif name := next((name for name in _LISTS if name in message), None):
        for record in message[name]:
            yield from _objects(record)
    elif name := next((name for name in _TEXTS if name in message), None):
        yield from _objects(json.loads(message[name]))
    elif "Sns" in message:
        yield from _objects(message["Sns"])
    elif message["Event"] != "s3:TestEvent":
        raise KeyError(message["Event"])
