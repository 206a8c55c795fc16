// Usage: libxml2 QUERIES FILE. Prints each query's number of results.
#include <stdio.h>

#include <libxml/parser.h>
#include <libxml/xpath.h>

int main(int argc, char **argv) {
  if (argc != 3) return 2;
  FILE *queries = fopen(argv[1], "r");
  xmlDocPtr doc = xmlReadFile(argv[2], NULL, XML_PARSE_NONET | XML_PARSE_COMPACT);
  if (!queries || !doc) return 1;
  xmlXPathOrderDocElems(doc); // makes sorting a result much quicker
  xmlXPathContextPtr context = xmlXPathNewContext(doc);
  char *line = NULL;
  for (size_t size = 0; getline(&line, &size, queries) > 0;) {
    if (line[0] == '\n' || line[0] == '#') continue;
    xmlXPathObjectPtr result = xmlXPathEvalExpression((xmlChar *)line, context);
    if (!result) return 1;
    printf("%d\n", result->nodesetval ? result->nodesetval->nodeNr : 0);
    xmlXPathFreeObject(result);
  }
  return 0;
}
