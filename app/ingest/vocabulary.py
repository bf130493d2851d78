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

_NAMES = {
    Role.ADJUSTED: """adj close, adjusted close, adjusted, close adj, close adjusted, adj price,
        adjusted price, adjusted closing price, adj nav, total return index,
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
    Role.PRICE: """price, prices, prc, price usd, nav, mid, px mid, spot, kurs, preis, cours, prix,
        precio, preço, cotação, prezzo, koers, cena, fiyat, цена, курс, 価格, 基準価額, 价格,
        单位净值, 가격""",
    Role.RETURN: """return, returns, ret, log return, log returns, log ret, daily return,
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


_ROLES = {fold(name): role for role, names in _NAMES.items() for name in names.split(",")}


@lru_cache(maxsize=1024)
def role_of(name: str | None) -> Role:
    """Look a name up as it is, then without its numbering ("4. close") and bracketed unit."""
    whole = unicodedata.normalize("NFKC", (name or "")[:100])
    bare = re.sub(r"^\d+[a-z]?\.\s|[(\[].*[)\]]|\s(?:in\s)?(?:%|USD|EUR|GBP|[$€£])$", "", whole)
    return _ROLES.get(fold(whole)) or _ROLES.get(fold(bare), Role.UNKNOWN)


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
