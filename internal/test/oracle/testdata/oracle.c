/* Evaluates XPath with libxml2. Standard input holds records, each a letter
 * and text up to a zero byte: D starts a document, N binds PREFIX=URI and Q is
 * a query. Each query gets one record on standard output; see oracle.go. */
#include <libxml/parser.h>
#include <libxml/xpath.h>
#include <libxml/xpathInternals.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Numbers the nodes that XPath sees, in document order, but not namespaces. */
static intptr_t number(xmlNodePtr node, intptr_t next) {
	if (node->type == XML_DTD_NODE) return next;
	node->_private = (void *)next++;
	if (node->type == XML_ELEMENT_NODE)
		for (xmlAttrPtr a = node->properties; a; a = a->next) a->_private = (void *)next++;
	for (xmlNodePtr child = node->children; child; child = child->next) next = number(child, next);
	return next;
}

static void print(xmlXPathObjectPtr value) {
	if (!value) {
		printf("error ");
	} else if (value->type == XPATH_BOOLEAN) {
		printf("boolean %s", value->boolval ? "true" : "false");
	} else if (value->type == XPATH_STRING) {
		printf("string %s", value->stringval);
	} else if (value->type == XPATH_NUMBER) {
		printf("number %.17g", value->floatval);
	} else {
		printf("nodes ");
		for (int i = 0; value->nodesetval && i < value->nodesetval->nodeNr; i++) {
			xmlNodePtr node = value->nodesetval->nodeTab[i];
			xmlNsPtr ns = (xmlNsPtr)node;
			if (node->type == XML_NAMESPACE_DECL) printf("%s=%s ", ns->prefix ? (char *)ns->prefix : "", ns->href);
			else printf("%ld ", (long)(intptr_t)node->_private);
		}
	}
	putchar(0);
}

int main(void) {
	xmlDocPtr doc = NULL;
	xmlXPathContextPtr context = NULL;
	char *record = NULL;
	size_t room = 0;
	while (getdelim(&record, &room, 0, stdin) > 0) {
		char *text = record + 1;
		if (record[0] == 'D') {
			xmlXPathFreeContext(context);
			xmlFreeDoc(doc);
			doc = xmlReadMemory(text, strlen(text), NULL, NULL, XML_PARSE_NOCDATA | XML_PARSE_NONET);
			if (!doc) return 1;
			number((xmlNodePtr)doc, 0);
			context = xmlXPathNewContext(doc);
		} else if (record[0] == 'N') {
			char *uri = strchr(text, '=');
			*uri++ = 0;
			xmlXPathRegisterNs(context, BAD_CAST text, BAD_CAST uri);
		} else {
			context->node = (xmlNodePtr)doc;
			xmlXPathObjectPtr value = xmlXPathEval(BAD_CAST text, context);
			print(value);
			xmlXPathFreeObject(value);
		}
	}
	return 0;
}
