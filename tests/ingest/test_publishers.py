"""Two days, with closes of 101.5 and 102.25, in the style of each publisher."""

import pytest

from tests.ingest.helpers import read, values

DAYS = ["2020-01-13", "2020-01-14"]
STYLES = {
    "yahoo": (
        "Adj Close",
        "Date,Open,Close,Adj Close,Volume\n2020-01-13,1,203,101.5,9\n2020-01-14,1,204,102.25,9\n",
    ),
    "yfinance": (
        "Close",
        "Price,Close,High\r\nTicker,KO,KO\r\nDate,,\r\n2020-01-13,101.5,103\r\n2020-01-14,102.25,103",
    ),
    "yfinance history": (
        "Close",
        "Date,Close\n2020-01-13 00:00:00+09:00,101.5\n2020-01-14 00:00:00+09:00,102.25\n",
    ),
    "investing": (
        "Price",
        '\ufeff"Date","Price","Vol.","Change %"\n"Jan 14, 2020","102.25","1.2M","0.74%"\n'
        '"Jan 13, 2020","101.50","-","-1.10%"',
    ),
    "nasdaq": (
        "Close/Last",
        "Date, Close/Last, Volume\n01/14/2020, $102.25, 5\n01/13/2020, $101.5, 6\n",
    ),
    "stooq": (
        "<CLOSE>",
        "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>,<VOL>\n"
        "KO.US,D,20200113,000000,100,101.5,7\nKO.US,D,20200114,000000,101,102.25,8\n",
    ),
    "stooq in Polish": (
        "Zamkniecie",
        "Data,Otwarcie,Zamkniecie,Wolumen\n2020-01-13,1,101.5,5\n2020-01-14,1,102.25,5\n",
    ),
    "bloomberg": (
        "PX_LAST",
        "Security,KO US Equity,\nStart Date,1/13/2020 0:00,\nEnd Date,1/14/2020 0:00,\n"
        "Period,D,\n,,\nDate,PX_LAST,PX_VOLUME\n1/14/2020,102.25,#N/A N/A\n1/13/2020,101.5,4\n",
    ),
    "metatrader 4": (
        "close",
        "2020.01.13,00:00,101,103,100,101.5,70\n2020.01.14,00:00,101.5,104,101,102.25,80\n",
    ),
    "metatrader 5": (
        "<CLOSE>",
        "<DATE>\t<OPEN>\t<CLOSE>\t<TICKVOL>\n2020.01.13\t1\t101.5\t5\n2020.01.14\t1\t102.25\t5\n",
    ),
    "dukascopy": (
        "Close",
        "Gmt time,Open,Close\n13.01.2020 00:00:00.000,1,101.5\n14.01.2020 00:00:00.000,1,102.25\n",
    ),
    "coingecko": (
        "price",
        "snapped_at,price,market_cap,total_volume\n2020-01-13 00:00:00 UTC,101.5,,0.0\n"
        "2020-01-14 00:00:00 UTC,102.25,9e9,1.0\n",
    ),
    "binance, changing from milliseconds to microseconds": (
        "close",
        "1578873600000,101,103,100,101.5,7.5,1578959999999,8,9,1,2,0\n"
        "1578960000000000,101.5,104,101,102.25,7.5,1579046399999999,8,9,1,2,0\n",
    ),
    "cryptodatadownload": (
        "close",
        "https://example.com\nunix,date,symbol,close,Volume BTC\n"
        "1578960000,2020-01-14 00:00:00,BTC/USD,102.25,3\n"
        "1578873600,2020-01-13 00:00:00,BTC/USD,101.5,4\n",
    ),
    "bundesbank": (
        "BBEX3.D.X",
        ";BBEX3.D.X;BBEX3.D.X_FLAGS\n;Referenzkurs, täglich;\nDezimalstellen;4;\nEinheit;USD;\n"
        "Stand vom;14.01.2020 15:59:00 Uhr;\n2020-01-13;101,5;\n2020-01-14;102,25;Vorläufig\n"
        ";Bemerkung: keine;\n",
    ),
    "federal reserve": (
        "RXI_N.B",
        '"Series Description","Spot rate"\n"Multiplier:","1"\n"Time Period","RXI_N.B"\n'
        "2020-01-13,101.5\n2020-01-14,102.25\n",
    ),
    "alpha vantage": (
        "5. adjusted close",
        "date,4. close,5. adjusted close\n2020-01-14,9,102.25\n2020-01-13,9,101.5\n",
    ),
    "quantmod": (
        "Adjusted",
        '"KO.Close" "KO.Adjusted"\n"2020-01-13" 9 101.5\n"2020-01-14" 9 102.25\n',
    ),
    "pandas with its index": ("KO", ",Date,KO\n0,2020-01-13,101.5\n1,2020-01-14,102.25\n"),
    "year, month, day": ("KO", "Year,Month,Day,KO\n2020,1,13,101.5\n2020,1,14,102.25\n"),
    "aligned with spaces": ("KO", "Date        KO\n2020-01-13  101.5\n2020-01-14  102.25\n"),
    "excel separator line": ("KO", "sep=|\nDate|KO\n2020-01-13|101.5\n2020-01-14|102.25\n"),
    "french": (
        "Clôture",
        "Date;Ouverture;Clôture\n13 janv. 2020;1;101,50 €\n14 janv. 2020;1;102,25 €\n",
    ),
    "spanish": (
        "Último",
        'Fecha,Último,Apertura\n13 de enero de 2020,"101,5",1\n14 de enero de 2020,"102,25",1\n',
    ),
    "chinese": ("收盘价", "日期,开盘价,收盘价\n2020/1/13,1,101.5\n2020/1/14,1,102.25\n"),
    "japanese": (
        "調整後終値",
        "日付,終値,調整後終値\n2020年1月13日,9,101.5\n2020年1月14日,9,102.25\n",
    ),
    "russian": ("Цена", "Дата;Цена;Объём\n13 января 2020;101,5;4\n14 января 2020;102,25;4\n"),
}


@pytest.mark.parametrize("style", STYLES)
def test_the_close_is_found(style):
    name, content = STYLES[style]
    table = read(content)
    assert table.times == DAYS
    assert values(table) == {name: [101.5, 102.25]}
    assert (table.input, table.unit, table.warnings) == ("prices", None, [])


@pytest.mark.parametrize(
    ("style", "encoding"),
    [
        ("french", "cp1252"),
        ("spanish", "mac_roman"),
        ("chinese", "gbk"),
        ("japanese", "shift_jis"),
        ("japanese", "euc_jp"),
        ("russian", "cp1251"),
        ("russian", "koi8_r"),
        ("russian", "utf-16"),
        ("french", "utf-16-be"),
        ("french", "utf-16-le"),
        ("french", "utf-32"),
    ],
)
def test_encodings(style, encoding):
    name, content = STYLES[style]
    assert values(read(content.encode(encoding))) == {name: [101.5, 102.25]}
