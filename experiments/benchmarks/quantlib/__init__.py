"""This project's tasks in QuantLib's terms, each with the settings that an expert would try."""
