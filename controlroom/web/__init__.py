"""The console and the test report: pages made on the server, with charts as SVG."""
