"""What column names mean, in the languages that price files come in."""

import re
import unicodedata
from enum import IntEnum
from functools import lru_cache


class Role(IntEnum):
    """A column's meaning. Those up to VALUE can be read by default, the lowest first."""

    ADJUSTED = 1
    CLOSE = 2
    LAST = 3
    PRICE = 4
    RETURN = 5
    VALUE = 6
    UNKNOWN = 7
    OTHER_PRICE = 8
    COUNT = 9
    TIME = 10
    SERIES = 11


PRICE_ROLES = (Role.ADJUSTED, Role.CLOSE, Role.LAST, Role.PRICE, Role.OTHER_PRICE)
UNADJUSTED = (Role.CLOSE, Role.LAST, Role.PRICE)

_NAMES = {
    Role.ADJUSTED: """adj close, adjusted close, adjusted, close adj, close adjusted, adj price,
        adjusted price, adjusted closing price, adj nav, total return index,
        tr index, gross return index, net return index,
        tot return index gross dvds, bereinigter schlusskurs, adj schluss, clôture ajustée,
        cours ajusté, cierre ajustado, fechamento ajustado, chiusura aggiustata, скорр закрытие,
        скорректированная цена закрытия, 調整後終値, 调整后收盘价, 复权收盘价, 後復權收盤價,
        還原收盤價, 수정종가""",
    Role.CLOSE: """close, close last, closing, close price, closing price, price close, settle,
        settlement, settlement price, schluss, schlusskurs, clôture, cours de clôture, fermeture,
        cierre, precio de cierre, fechamento, chiusura, slot, slotkoers, zamknięcie, kapanis,
        kapan\u0131ş, stängningskurs, slutkurs, закрытие, цена закрытия, 終値, 收盘, 收盘价, 收盤,
        收盤價, 收市, 종가""",
    Role.LAST: """last, last price, px last, trdprc 1, letzter, zuletzt, dernier, dernier cours,
        último, ostatnio, şimdi, senaste""",
    Role.PRICE: """price, prices, prc, dlyprc, mthprc, price usd, nav, mid, px mid, spot, kurs,
        preis, cours, prix,
        precio, preço, cotação, prezzo, koers, cena, fiyat, цена, курс, 価格, 基準価額, 价格,
        单位净值, 가격""",
    Role.RETURN: """return, returns, ret, retx, dlyret, mthret, total return, total returns,
        gross return, log return, log returns, log ret, daily return,
        daily returns, simple return, pct change, percent change, change pct, change %, chg %,
        % change, % chg, chg pct 1d, rendite, rendement, rendimiento, rentabilidad, retorno,
        rendimento, variation %, var %, % var, доходность, изм %, 收益率, 涨跌幅, 変化率, 騰落率,
        수익률""",
    Role.VALUE: "value, obs value, wert, valeur, valor, valore, значение, 値, 数值",
    Role.OTHER_PRICE: """open, high, low, bid, ask, px open, px high, px low, erster, eröffnung,
        hoch, tief, ouverture, plus haut, plus bas, apertura, máximo, mínimo, открытие, максимум,
        минимум, 始値, 高値, 安値, 开盘, 开盘价, 最高, 最高价, 最低, 最低价""",
    Role.COUNT: """volume, vol, px volume, tickvol, openint, open interest, market cap, turnover,
        total volume, volumen, umsatz, stücke, объём, 出来高, 成交量, 成交额, 거래량""",
    Role.TIME: """date, dates, time, datetime, timestamp, day, month, year, period, time period,
        observation date, trade date, trading date, as of date, price date, open time, close time,
        time open, gmt time, local time, utc time, snapped at, unix, unix timestamp, epoch, ts, dt,
        caldt, dtyyyymmdd, datum, zeit, uhrzeit, tag, jour, heure, fecha, hora, data, ora, czas,
        tarih, дата, время, 日付, 日時, 年月日, 時刻, 日期, 交易日期, 时间, 時間, 날짜, 일자""",
    Role.SERIES: """ticker, tickers, symbol, symbols, series, series id, security, instrument,
        asset, name, stock, code, ts code, isin, ric, permno, secid, pair, variable, symbole,
        símbolo, тикер, 銘柄, 銘柄コード, コード, 代码, 股票代码, 종목코드""",
}


def fold(name: str) -> str:
    """Drop case, accents, width, spaces and punctuation."""
    letters = unicodedata.normalize("NFKD", name).casefold()
    return "".join(letter for letter in letters if letter.isalnum() or letter == "%")


_PARTS = {
    "open": """open, opening, first, erster, eröffnung, ouverture, apertura, abertura, otwarcie,
        открытие, 始値, 开盘, 开盘价, 시가""",
    "high": """high, hoch, plus haut, máximo, máxima, massimo, najwyzszy, максимум, 高値, 最高,
        最高价, 고가""",
    "low": """low, tief, plus bas, mínimo, mínima, najnizszy, минимум, 安値, 最低, 最低价,
        저가""",
}
_PART_OF = {fold(name): part for part, names in _PARTS.items() for name in names.split(",")}
# Too loose to trust alone: these only name the prices of a bar that was found by its values.
_HINTS = {"open": "o$|op", "high": "h$|hi|max", "low": "l$|lo|min", "close": "c$|cl|last"}
_ADJUSTED = re.compile(r"(?i)adj(?:usted)?|a[jg]+i?ust[aé]\w*|bereinigt\w*")
_LEVEL = re.compile(
    r"(?i)yield|\byld|ytm|(?:interest|policy|swap|funds?|bank|repo)[ _]?rate"
    r"|sofr|[a-z]ibor\b|sonia|\bestr\b|eonia|fedfunds|^d(?:gs|tb|fii)\d|^dff$|zins|\btaux\b|利率|利回り"
)
_TENOR = re.compile(
    r"(?i)(?<![\d.])\d\d?[ _-]?(?:y|yr|years?|mo|months?|wk|j|jahre?|ans?|年)(?![a-z])"
)
_MONEY = re.compile(r"(?i)p\s?[n&/]\s?l(?![a-z])|^pl$|profit|gewinn|\bguv\b|损益|損益|盈亏")
_REALIZED = re.compile(r"(?:reali[sz]ed(?:var|variance|kernel)|rv|rvar|medrv)(?:\d+(?:min|ss)?)?$")
_ROLES = {fold(name): role for role, names in _NAMES.items() for name in names.split(",")}


@lru_cache(maxsize=1024)
def role_of(name: str | None) -> Role:
    """Look a name up as it is, then without its numbering ("4. close") and bracketed unit."""
    whole, bare = _spellings(name)
    if role := _ROLES.get(whole) or _ROLES.get(bare):
        return role
    plain = _ROLES.get(fold(_ADJUSTED.sub("", (name or "")[:100])))
    return Role.ADJUSTED if plain in UNADJUSTED else Role.UNKNOWN


def part_of(name: str) -> str | None:
    """Whether a name is that of an open, a high or a low."""
    return _PART_OF.get(re.sub("^px|price$", "", _spellings(name)[1]))


def hint_of(name: str) -> str | None:
    """The part of a bar that a name suggests."""
    short = re.sub("^px", "", _spellings(name)[1])
    return part_of(name) or next((p for p, hint in _HINTS.items() if re.match(hint, short)), None)


def names_a_realized_variance(name: str) -> bool:
    return bool(_REALIZED.match(_spellings(name)[1])) or fold(name) == "rkparzen"


def is_total_return(name: str) -> bool:
    return fold(name) in ("dlyret", "mthret") or fold(name).startswith("totalret")


def names_a_level(name: str, typical: float) -> bool:
    """Whether a name is that of a yield, a rate or a spread. "High Yield" may be a fund's."""
    if re.search(r"(?i)spread|\boas\b|\bcds\b", name):
        return True
    return typical < 20 and bool(_LEVEL.search(name) or _TENOR.search(name))


def names_money(name: str) -> bool:
    return bool(_MONEY.search(name)) and not re.search("(?i)pct|ret|abil", name)


def _spellings(name: str | None) -> tuple[str, str]:
    whole = unicodedata.normalize("NFKC", (name or "")[:100])
    bare = re.sub(r"^\d+[a-z]?\.\s|[(\[].*[)\]]|\s(?:in\s)?(?:%|USD|EUR|GBP|[$€£])$", "", whole)
    return fold(whole), fold(bare)


def split_name(name: str) -> tuple[str, str] | None:
    """Split a name such as "AAPL.Adjusted" or "Close_MSFT" into its series and field."""
    cuts = [(name[: m.start()], name[m.end() :]) for m in re.finditer(r"[\s._:-]+", name[:100])]
    for series, field in cuts + [(right, left) for left, right in reversed(cuts)]:
        if series and role_of(field) in (*PRICE_ROLES, Role.RETURN, Role.COUNT):
            return series, field
    return None


def find_name(wanted: str, names: list[str]) -> int | None:
    """Index of the name that matches exactly or, failing that, of the only one that is close."""
    if wanted in names:
        return names.index(wanted)
    folded = fold(wanted)
    close = [index for index, name in enumerate(names) if folded and fold(name) == folded]
    return close[0] if len(close) == 1 else None
