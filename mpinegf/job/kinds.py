"""The types of the keys that several tables share."""

from typing import Annotated

from pydantic import PlainValidator

from mpinegf.values import flag, list_of, non_negative, positive, real, site_list, vector

Real = Annotated[float, PlainValidator(real)]
NonNegative = Annotated[float, PlainValidator(non_negative)]
Positive = Annotated[float, PlainValidator(positive)]
Flag = Annotated[bool, PlainValidator(flag)]
Reals = Annotated[tuple[float, ...], PlainValidator(list_of(real))]
Vector = Annotated[tuple[float, ...], PlainValidator(vector)]
Sites = Annotated[tuple[int, ...], PlainValidator(site_list)]
