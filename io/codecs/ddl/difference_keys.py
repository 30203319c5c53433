"""The keys of family 50."""

from dataclasses import replace

from ...errors import FormatError
from .differences import Action, Control, DifferenceFormat
from .primitives import Machine
from .syntax import MAX_OFFSET, MAX_STEPS, Key, KeyField
from .values import Value

_MAX_ORDER = 8
_MAX_CODE_BITS = 16


def compile_differences(keys: list[Key]) -> DifferenceFormat:
    """Constants, control codes, a key for each code, and perhaps a block trailer."""
    if len(keys) < 3:
        raise FormatError(f"family 50 needs 3 keys or more, not {len(keys)}")
    for number, key in enumerate(keys, 1):
        if not key:
            raise FormatError(f"key {number} is empty")
    machine = Machine()
    forward, reverse, end = _constants(machine, keys[0])
    control = _control(machine, keys[1])
    has_trailer = keys[-1][0].letter == "G"
    actions = _actions(machine, keys[2 : len(keys) - has_trailer])
    scheme = DifferenceFormat(forward, reverse, control, actions, constants_end=end)
    if not has_trailer:
        return scheme
    machine.restart()
    machine.run(keys[-1][1:])
    frames = keys[-1][0].single(1, MAX_OFFSET)
    return replace(scheme, block_frames=frames, trailer_bits=machine.cursor)


def _sections(fields: Key, letters: str) -> list[tuple[KeyField | None, Key]]:
    """Cut fields at each of the letters. The first section is whatever comes before them."""
    sections: list[tuple[KeyField | None, Key]] = [(None, [])]
    for current in fields:
        if current.letter in letters:
            sections.append((current, []))
        else:
            sections[-1][1].append(current)
    return sections


def _whole_numbers(machine: Machine, fields: Key) -> list[Value]:
    values = machine.run(fields)
    if any(value.denominator != 1 for value in values):
        raise fields[0].error("family 50 holds whole numbers, so nothing can be divided")
    return values


def _constants(machine: Machine, key: Key) -> tuple[dict[int, Value], dict[int, Value], int]:
    constants: dict[str, dict[int, Value]] = {"F": {}, "R": {}}
    awaited, end = None, 0
    for head, fields in _sections(key, "FRP"):
        if head and head.letter == "P":
            machine.restart(8 * head.single(0, MAX_OFFSET))
        elif head and awaited:
            break
        else:
            awaited = head
        for value in _whole_numbers(machine, fields):
            if awaited is None:
                raise fields[0].error("each constant needs an F or an R of its own")
            constants[awaited.letter][awaited.single(1, _MAX_ORDER)] = value
            awaited, end = None, max(end, -(-machine.cursor // 8))
    if awaited:
        raise awaited.error("the constant is never extracted")
    if sorted(constants["F"]) != list(range(1, max([1, *constants["F"], *constants["R"]]) + 1)):
        raise key[0].error("every order of difference needs a forward constant")
    return constants["F"], constants["R"], end


def _control(machine: Machine, key: Key) -> Control:
    given = {current.letter: current for current in key if current.letter in "PSN"}
    machine.restart()
    machine.run([current for current in key if current.letter not in "PSN"])
    if "S" not in given or not machine.buffer:
        raise key[0].error("control codes need W or B to copy them, and S to lay them out")
    layout = given["S"]
    width, from_right, skipped = [*layout.numbers(2, 3), 0][:3]
    slots = len(machine.buffer) // layout.within(width, 1, _MAX_CODE_BITS)
    usable = slots - layout.within(skipped, 0, slots - 1)
    if "N" in given:
        usable = given["N"].single(1, usable)
    codes = []
    for slot in range(skipped, skipped + usable):
        low = slot * width
        if not layout.within(from_right, 0, 1):
            low = len(machine.buffer) - low - width
        bits = machine.buffer[low : low + width]
        codes.append(Value(tuple(sorted((bit, 1 << place) for place, bit in enumerate(bits)))))
    start = given["P"].single(0, MAX_OFFSET) if "P" in given else 0
    return Control(start, machine.cursor, tuple(codes))


def _actions(machine: Machine, keys: list[Key]) -> dict[int, Action]:
    actions: dict[int, Action] = {}
    choices: dict[int, Action] = {}
    parent = None
    for head, *fields in keys:
        if head.letter == "T":
            machine.restart()
            choices = {}
            action = replace(_action(machine, fields), choices=choices)
            parent = action if action.sub_code else None
            _define(actions, head, action)
        elif head.letter == "K" and parent:
            branch = machine.branch()
            differences = parent.differences + _differences(branch, fields)
            _define(choices, head, Action(branch.cursor, differences))
        else:
            raise head.error("the key must start with T, or with K after a T that has an I")
    if not any(leaf.differences for a in actions.values() for leaf in (a, *a.choices.values())):
        raise FormatError("keys 3 and on extract no difference, so decoding would never end")
    return actions


def _define(actions: dict[int, Action], head: KeyField, action: Action) -> None:
    if actions.setdefault(head.single(0, (1 << _MAX_CODE_BITS) - 1), action) is not action:
        raise head.error("the code is described twice")


def _action(machine: Machine, fields: Key) -> Action:
    (_, direct), *indirections = _sections(fields, "I")
    differences = _differences(machine, direct)
    if not indirections:
        return Action(machine.cursor, differences)
    codes = [code for _, rest in indirections for code in _whole_numbers(machine, rest)]
    if len(codes) != 1 or codes[0].limits[0] < 0 or codes[0].sign_bit is not None:
        raise fields[len(direct)].error("one unsigned sub-code must follow")
    return Action(machine.cursor, differences, codes[0])


def _differences(machine: Machine, fields: Key) -> tuple[Value, ...]:
    """The differences of one key, in the order of their N."""
    numbered: dict[int, Value] = {}
    for head, section in _sections(fields, "N"):
        first = head.single(0, MAX_STEPS) if head else 0
        for number, value in enumerate(_whole_numbers(machine, section), first):
            if number in numbered:
                raise (head or section[0]).error(f"difference {number} is described twice")
            numbered[number] = value
    return tuple(numbered[number] for number in sorted(numbered))
