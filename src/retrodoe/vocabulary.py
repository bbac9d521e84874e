"""How surveys and statistical offices write that a value is absent or in doubt."""

import re

_NO_ANSWER = re.compile(
    r"refus(ed|al|es?)( to (answer|say|respond))?|ref|rf|(answer|response) refused"
    r"|(do not|don'?t|(does|did)( not|n'?t)) (know|remember|recall|answer|respond|apply)"
    r"|dk|dk ?na|can(not|'?t| not) (choose|say|recall|remember)|no opinion"
    r"|not (applicable|available|answered|asked|ascertained|stated|reported|known|given|collected"
    r"|specified|recorded|interviewed|determined|in universe|in sample|sure)( in .*)?"
    r"|(item |schedule )?(inapplicable|not applicable)|inap|iap|na|nap|niu|out of universe"
    r"|no (answer|response|reply|data|information)|non-? ?response|unanswered|unknown"
    r"|((system|user|item) )?missing( (data|values?|by design))?|illegible|suppressed|proxy"
    r"|((valid|legitimate|logical) )?skip(ped)?( on web)?|uncodeable"
    r"|declined?( to (answer|state|say|respond))?|(prefers?|would rather|rather) not( to)? \w+"
    r"|keine (angabe|antwort)|wei(ß|ss) nicht|verweigert|trifft nicht zu"
    r"|refus|ne sait pas|nsp|sans objet|non concern[ée]|sans r[ée]ponse"
    r"|no (sabe|contesta|responde|aplica|procede)|ns|n[ãa]o (sabe|respondeu|se aplica)"
    r"|non (sa|risponde)|weet (het )?niet|geen antwoord|weigert|niet van toepassing"
)

# A number with a mark: 4.5 p, 12*, 7 (e), 3.1 [x], <0.5.
FLAGGED = re.compile(
    r"(?P<before>[<>≤≥~≈*]=? ?)?(?P<number>[-+]?\d+(?:[.,]\d+)*)"
    r"(?(before)|(?P<after> ?(?:[a-z]{1,3}|[A-Z]{1,2}"
    r"|[*†‡§#^ᵃ-ᶻ¹²³⁰-⁹]{1,3}|\(\w{1,3}\)|\[\w{1,3}\])))"
)


def yes_or_no(label: str) -> bool | None:
    word = label.strip().casefold()
    if word in ("yes", "y", "true", "t", "1"):
        return True
    return False if word in ("no", "n", "false", "f", "0") else None


def may_be_neutral(label: str) -> bool:
    """Whether the words are also those for the middle of a scale."""
    return bool(re.search("not sure|no opinion", label, re.IGNORECASE))


def means_no_answer(label: str) -> bool:
    """For "Refused" and "-8. Don't know (vol.)", but not for "Refused treatment"."""
    text = label.casefold().replace("\u2019", "'").replace("`", "'")
    text = re.sub(r"^[-\d .:=\[\]()]+|\(?\bvol(unteered)?\b|\.", "", text).replace("n/a", "na")
    parts = [part.strip(" ]):") for part in re.split(r"[/,;:(\[]| or | - ", text)]
    return bool(_NO_ANSWER.fullmatch(next(filter(None, parts), "")))
