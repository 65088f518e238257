"""From a file of quotes to the numbers that a fit takes."""
