import java.io.File;
import java.nio.file.Files;
import java.nio.file.Path;
import net.sf.saxon.s9api.Processor;
import net.sf.saxon.s9api.XPathCompiler;
import net.sf.saxon.s9api.XdmNode;

/** Usage: Saxon QUERIES FILE. Prints each query's number of results. */
public class Saxon {
  public static void main(String[] args) throws Exception {
    Processor processor = new Processor(false);
    XdmNode doc = processor.newDocumentBuilder().build(new File(args[1]));
    XPathCompiler compiler = processor.newXPathCompiler();
    compiler.setBackwardsCompatible(true); // XPath 1.0's comparisons
    StringBuilder out = new StringBuilder();
    for (String line : Files.readAllLines(Path.of(args[0]))) {
      if (line.isEmpty() || line.startsWith("#")) continue;
      out.append(compiler.evaluate(line, doc).size()).append('\n');
    }
    System.out.print(out);
  }
}
