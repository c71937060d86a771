"""A header's words are evidence for what its column holds, and never proof."""

import re
from functools import cache

from crossdock_core.inputs.files.dates import without_accents

# Each entry is a whole word, or with * a word's start, or with a * on both sides any part of one.
_STEMS = {
    "item": (
        "item* sku* *artikel* articl* articul* articol* artigo* artikl* artykul* product* produ*t* "
        "produto* produit* prodott* produk* prod material* part goods stockcode lineitem towar* "
        "urun* vare* vara tuote* zbozi barang pham mon drug* medic* upc ean gtin plu barcode asin "
        "matnr товар* номенклатур* артикул* продукт* *商品* *产品* *货品* *品名* *单品* *상품* "
        "*품목*"
    ),
    "store": (
        "store* shop* branch* location* site outlet* filia* magasin* boutique* tienda* sucursal* "
        "loja* negozio sklep* magaza* sube butik* winkel* vestiging* toko cabang cua prodejn* "
        "plant werk standort* warehouse* almacen* restaurant* machine kiosk* магазин* филиал* "
        "склад* *门店* *店舗* *店铺* *매장*"
    ),
    "date": (
        "date* *datum* fecha* data dt day tag dia jour tarih* dato tanggal ngay time* created "
        "week* month* period* дата *日期* *日付* *年月日* *时间* *일자* *날짜*"
    ),
    "quantity": (
        "qty* qnt* quant* units pieces pcs bottles *menge* anzahl stuck stk cnt qte* qtd* qta "
        "cant* unidades aantal antal* ilosc adet* miktar* mnozstvi pocet maara jumlah luong absatz "
        "количеств* кол *数量* *销量* *個数* *수량*"
    ),
    "sold": (
        "sold sale sales vend*e vendid* venta* venda* vente* verkauf* demand продаж* *销售* *판매*"
    ),
    "price": (
        "price* *preis* prix preci* preco* prezz* prijs pris* cena fiyat* harga hinta rate mrp "
        "retail rrp msrp uvp vk unitprice unitario цена *单价* *単価* *价格* *단가*"
    ),
    "cost": (
        "cost* cout* custo custos *einkauf* ek achat compra* acquisto inkoop* zakup* alis maliyet* "
        "purchase* wholesale buy* закуп* себестоим* *成本* *进价* *原価*"
    ),
    "money": (
        "total* amount value revenue gross net subtotal *umsatz* *betrag* *wert* montant valor* "
        "importe* import* valore bedrag wartosc tutar* dollars usd eur gbp сумма выручка *金额* "
        "*金額* *금액* turnover"
    ),
    "extra": (
        "tax* tarifa* imposto* phi vat gst dto discount* profit margin* fee* tip* shipping freight "
        "refund* return* cancel* percent* mwst rabatt* iva tva descuento* desconto* remise* weight "
        "liters litres gallons rating age reorder* min* max* safety reserved *折扣*"
    ),
    "id": (
        "id no nr num nbr *number *nummer numero code* cod codigo codice kod* key ref* sku* upc "
        "ean gtin plu barcode asin stockcode matnr код артикул* *编码* *编号* *コード* *코드*"
    ),
    "name": (
        "*name nom nombre nome naam nazwa nama ten adi desc* *bezeichnung* design* libelle title "
        "particulars detail наименован* назван* *名称* *名*"
    ),
    "family": (
        "famil* categor* *kategori* depart* dept class* *group* *grupp* grup* rayon* seccion line "
        "категор* групп* *分类* *类别* *カテゴリ*"
    ),
    "supplier": (
        "supplier* vendor* lieferant* fournisseur* proveedor* fornecedor* fornitor* leveran* "
        "dostawc* tedarik* поставщик* *供应商*"
    ),
    "pack": "pack case casepack vpe colisage embalagem multiple",
    "document": (
        "order* invoice* receipt* bill* transaction* trans txn ticket* voucher* beleg* rechnung* "
        "bestell* auftrag* commande* factur* pedido* ordine fis po document* row index чек* заказ* "
        "*订单*"
    ),
    "other": (
        "customer* client* kund* cust buyer* member* user* employee* staff cashier* seller* "
        "vende*r salesperson payment* currency gender email phone address zip postal channel "
        "brand* manufactur* note* comment* segment promo* клиент* *客户*"
    ),
    "area": "country city state region* county territory place",
    "status": "*status* state statut* estado* situacao stato thai durum* статус* *状态*",
    "variation": "variant* variation* point size colo*r groesse grosse farbe taille talla tamanho",
    "unit": "uom unit units einheit* unite unidad* unidade me",
    "later": (
        "ship* due deliver* expect* expir* eta arriv* promis* liefer* livraison entrega paid "
        "updated modified birth* fulfil* required"
    ),
    "stock": (
        "stock* *inventor* inventar* hand onhand soh *bestand* balance closing available existenc* "
        "estoque giacenz* voorraad stan stok* остат* наличи* *库存* *在庫* *재고*"
    ),
    "open": "open outstanding remaining pending offen* backorder* reliquat pendiente*",
    "received": "received delivered geliefert* recu* recibid*",
    "year": "year yr jahr annee ano anno jaar rok yil год 年",
    "month": "month monat mois mes mese maand ay месяц 月",
    "week": "week* wk kw woche semaine semana settimana неделя 周",
    "hour": "hour* stunde heure hora ora",
    "day": "day tag jour dia giorno день 日",
}


def plain(text: str) -> str:
    """Give the text in lower case, without accents."""
    return without_accents(text.casefold().replace("\u0131", "i").replace("ł", "l"))


_PATTERNS = {
    meaning: re.compile("|".join(plain(stem).replace("*", ".*") for stem in stems.split()))
    for meaning, stems in _STEMS.items()
}


@cache
def meanings(title: str) -> frozenset[str]:
    """Give all that the words of a header or a file's name may mean.

    >>> sorted(meanings("Artikel-Nr.")), sorted(meanings("qtyOnHand"))
    (['id', 'item'], ['quantity', 'stock'])
    """
    words = re.findall(r"[^\W\d_]+", plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)))
    found = {m for m, pattern in _PATTERNS.items() if any(map(pattern.fullmatch, words))}
    if len(words) == 1:  # perhaps two that are run together, as in ORDERDATE
        for at in range(3, len(words[0]) - 1):
            halves = [_exactly(half) for half in (words[0][:at], words[0][at:])]
            found |= halves[0] | halves[1] if all(halves) else set()
    return frozenset(found)


def _exactly(word: str) -> set[str]:
    return {m for m, stems in _STEMS.items() if word in stems.replace("*", "").split()}
