package cli_test

import (
	"strings"
	"testing"
)

func TestSchemaFlags(t *testing.T) {
	inFolder(t, "shop.dtd", "<!ELEMENT shop (item*)><!ELEMENT item (name, price?)><!ELEMENT name (#PCDATA)><!ELEMENT price (#PCDATA)>",
		"good.xml", "<shop><item><name>tea</name><price>4</price></item><item><name>cake</name></item></shop>",
		"bad.xml", "<shop>\n<price>4</price></shop>")
	invoke("", "query", "--schema", "shop.dtd", "--format", "text", "-e", "//price/../name", "bad.xml", "good.xml").Want(t, 1, "tea\n", "bad.xml:2:1", "/shop/price")
	invoke("", "covers", "/shop/item", "//price").Want(t, 0, "no\n")
	invoke("", "covers", "--schema", "shop.dtd", "/shop/item", "//price").Want(t, 0, "yes\n")
	explained := invoke("", "explain", "--schema", "shop.dtd", "--chunks", "1", "-e", "//price", "-e", "//name").Out
	if !strings.Contains(explained, "/shop/item/price") || !strings.Contains(explained, "/shop/item: queries [0 1]") {
		t.Errorf("got %s", explained)
	}
}
